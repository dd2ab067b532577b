import socket
from contextlib import closing

import pytest

from obud.base import clock
from obud.linux import links
from obud.linux.batches import drain
from obud.multicast import sockets
from obud.settings.table import Channel
from tests.support.live import free_port, until


@pytest.fixture
def pair():
    channel, link = Channel(port=free_port()), links.require_link("lo")
    with (
        sockets.open_sender(channel, link) as sender,
        sockets.open_receiver(channel, link) as receiver,
    ):
        yield channel, sender, receiver


def test_on_loopback_the_ttl_is_zero_and_the_kernel_stamps_arrivals(pair):
    channel, sender, receiver = pair
    assert sender.getsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL) == 0
    before = clock.now()
    sender.sendto(b"x", (channel.group, channel.port))
    [(datagram, arrival, source)] = until(lambda: drain(receiver))
    assert datagram == b"x" and before <= arrival <= clock.now()
    assert source == sender.getsockname()[1].to_bytes(2) + bytes([127, 0, 0, 1])


def test_unicast_and_other_groups_reach_neither_socket(pair):
    channel, sender, receiver = pair
    sender.setblocking(False)
    other = Channel(group="239.255.86.2", port=channel.port)
    with closing(sockets.open_receiver(other, links.require_link("lo"))):
        for port in (channel.port, sender.getsockname()[1]):
            sender.sendto(b"x", (other.group, port))
            sender.sendto(b"x", ("127.0.0.1", port))
        sender.sendto(b"x", (channel.group, sender.getsockname()[1]))
        assert drain(receiver) == []
        with pytest.raises(BlockingIOError):
            sender.recv(9)


def test_what_the_kernel_drops_is_counted(pair):
    channel, sender, receiver = pair
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    for _ in range(100):
        sender.sendto(bytes(300), (channel.group, channel.port))
    read = len(drain(receiver))
    assert 0 < read < 100 and sockets.kernel_drops(receiver) == 100 - read


def test_batches_keep_every_datagram_whole_and_in_order(pair):
    channel, sender, receiver = pair
    sent = [bytes([size]) * size for size in range(140)]
    for datagram in (*sent, bytes(9000)):
        sender.sendto(datagram, (channel.group, channel.port))
    assert [datagram for datagram, _, _ in drain(receiver, batches=2)] == [*sent, bytes(2048)]


def test_only_an_urgent_datagram_has_the_precedence_of_voice(pair):
    channel, sender, receiver = pair
    receiver.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
    receiver.settimeout(20)
    for urgent, precedence in ((True, 6), (False, 0)):
        sockets.set_access_class(sender, urgent)
        sender.sendto(b"x", (channel.group, channel.port))
        notes = {(level, kind): data for level, kind, data in receiver.recvmsg(9, 200)[1]}
        assert notes[socket.IPPROTO_IP, socket.IP_TOS][0] >> 5 == precedence

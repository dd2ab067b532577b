"""The kernel's filters, on real sockets."""

import signal
import socket
from contextlib import closing
from random import Random

import pytest

from obud.base import clock
from obud.daemon.radio import lanes
from obud.daemon.radio.lanes import Lanes
from obud.lab.flood import transmitter
from obud.linux import filters, links
from obud.settings.table import Channel
from tests.support.air import START, forger
from tests.support.live import Recorder, free_port, status, until
from tests.support.senders import beaconing

NAMES = [forger(n).false_certificate(START) for n in range(lanes.MAX_NAMES + 1)]


def under(name, number=0):
    return forger(0).forgery(START + number, name)


@pytest.fixture
def just_opened():
    channel = Channel(port=free_port())
    with closing(Lanes(channel, links.require_link("lo"))) as both, transmitter(channel) as out:
        yield both, out


@pytest.fixture
def air(just_opened):
    both, out = just_opened
    until(lambda: out.send(b"") and read_all(both) and both.stamping)
    out.sent = 0
    return both, out


def read_all(both):
    return [item for batch in iter(both.read, []) for item in batch]


def test_neighbors_get_through_a_flood_that_nobody_reads_and_the_drops_are_exact(air):
    both, out = air
    both.favor(NAMES)
    both.sockets()[-1].setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 50_000)
    known, before = [under(name) for name in NAMES[: lanes.MAX_NAMES : 7]], clock.now()
    for datagram in known:
        for each in (*forger(1).burst(START, 50), under(NAMES[-1]), b"", bytes(26), datagram):
            out.send(each)
    assert both.drops() <= 53 * len(known)
    read = read_all(both)
    assert [datagram for datagram, _, _ in read if datagram in known] == known
    assert 0 < both.drops() == out.sent - len(read)
    assert all(before <= arrival <= clock.now() for _, arrival, _ in read)


def test_without_a_backlog_all_comes_in_order_and_nothing_counts_as_lost(air):
    both, out = air
    both.favor(NAMES[:1])
    sent = [each for n in range(20) for each in (under(NAMES[n % 2], n), bytes(n))]
    for datagram in sent:
        out.send(datagram)
    assert both.drops() == 0
    read = read_all(both)
    assert sorted(d for d, _, _ in read) == sorted(sent) and both.drops() == 0
    assert [arrival for _, arrival, _ in read] == sorted(arrival for _, arrival, _ in read)


@pytest.mark.parametrize("unstamped_turns", [0, 10])
def test_while_the_filters_change_each_datagram_is_read_once(
    just_opened, monkeypatch, unstamped_turns
):
    both, out = just_opened
    attach, drain, rng, sent, read = filters.attach, lanes.drain, Random(1), [], []

    def traffic():
        for name in NAMES[:4]:
            sent.append(under(name, len(sent)))
            out.send(sent[-1])

    def attach_amid_traffic(*arguments, **options):
        attach(*arguments, **options)
        traffic()

    def stamping():
        traffic()
        read.extend(read_all(both))
        return both.stamping

    def stamped_when_read(sock):
        return [(datagram, clock.now(), source) for datagram, _, source in drain(sock)]

    monkeypatch.setattr(filters, "attach", attach_amid_traffic)
    for turn in range(unstamped_turns + 40):
        monkeypatch.setattr(lanes, "drain", stamped_when_read if turn < unstamped_turns else drain)
        traffic()
        if turn == unstamped_turns:
            until(stamping)
        both.favor(rng.sample(NAMES[:4], rng.randrange(5)))
        read += read_all(both) if turn % 3 == 0 else []
    assert len(sent) > 500 and sorted(d for d, _, _ in read + read_all(both)) == sorted(sent)
    assert both.drops() == 0


@pytest.mark.parametrize("allowed", range(6))
def test_where_the_kernel_refuses_a_filter_one_socket_does_it_all(air, monkeypatch, allowed):
    both, out = air
    attach, left = filters.attach, iter(range(allowed))

    def refusing(*arguments, **options):
        if next(left, None) is None:
            raise OSError(12, "Cannot allocate memory")
        attach(*arguments, **options)

    monkeypatch.setattr(filters, "attach", refusing)
    for count in (1, 2, 3):
        both.favor(NAMES[:count])
    for name in NAMES[:4]:
        out.send(under(name))
    assert len(read_all(both)) == 4 and both.drops() == 0


def test_a_stalled_daemon_loses_only_strangers_and_its_books_balance(fleet):
    me = fleet.vehicle("me", "--beacon-hz", 0, "--max-age-ms", 3000)
    seen = Recorder(me)
    with beaconing(fleet, [0]) as genuine, transmitter(fleet.channel) as out:
        until(lambda: len(seen.of("beacon")) > 10)
        flood = forger(1).burst(clock.now(), 20_000)
        me.process.send_signal(signal.SIGSTOP)
        for datagram in flood:
            out.send(datagram)
        first = len(genuine)  # From here on, the strangers' socket is full.
        until(lambda: len(genuine) > first + 4)
        me.process.send_signal(signal.SIGCONT)
    during = {beacon.digest.hex() for beacon in genuine[first:]}
    until(lambda: during <= {event["digest"] for event in seen.of("beacon")})
    until(lambda: (now := status(me))["received"] + now["socket_drops"] == out.sent + len(genuine))
    assert status(me)["socket_drops"] > 0

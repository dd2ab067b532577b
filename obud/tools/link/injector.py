"""Sends the daemon's beacons as whole 802.11 frames, so that it can choose their sequence numbers.

The kernel's numbers run on across a change of pseudonym, and only a raw socket on a monitor
interface may replace them. This process needs root to open that, and then gives root up. It sends
nothing but beacons, from the shared address, and no faster than a daemon does.
"""

import os
import pwd
import secrets
import socket
import struct
from contextlib import suppress

import dpkt

from obud.base import clock
from obud.base.errors import ObudError, cause_of
from obud.base.token_bucket import TokenBucket
from obud.linux import filters
from obud.multicast import shared
from obud.multicast.injection import DESTINATION, SENT
from obud.multicast.sockets import VOICE
from obud.protocol import motion
from obud.protocol.constants import MAX_DATAGRAM
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.tools.link import programs
from obud.tools.link.adapter import OCB, adapter_of, kernel_doubt

MONITOR = "v2xmon"
MONITOR_MAC = "02:6f:62:75:64:02"
"""An active monitor acknowledges frames to its address, so all vehicles have the same."""
MOST_HZ = 60
"""Ten beacons, the copies of as many alerts, and some slack."""
MOST_UNCONFIRMED = 5
_ALL_PROTOCOLS = 3
_ONLY_SENT_FRAMES = [(0x30, 0, 0, 5), (0x45, 0, 1, 0x80), (0x06, 0, 0, 64), (0x06, 0, 0, 0)]
"""The kernel shows a monitor each frame that has left, marked by radiotap's TX flags."""
SEQUENCES = 4096
_EPHEMERAL_PORTS = range(32_768, 61_000)
_RADIOTAP = struct.Struct("<BxHIBxH")
_RATE_AND_TX_FLAGS = 1 << 2 | 1 << 15
_NO_ACK, _OUR_SEQUENCE = 0x08, 0x10
_DATA_FRAME = struct.Struct("<HH6s6s6sH")
_QOS_DATA = b"\x88"
_SNAP_IPV4 = b"\xaa\xaa\x03\x00\x00\x00\x08\x00"


class Framer:
    """Makes the frames. Each pseudonym gets a random source port and first sequence number."""

    def __init__(self, rate_mbps: float) -> None:
        terms = _RATE_AND_TX_FLAGS, round(rate_mbps * 2), _NO_ACK | _OUR_SEQUENCE
        self._radiotap = _RADIOTAP.pack(0, _RADIOTAP.size, *terms)
        self._last: Beacon | None = None
        self._certificate = b""
        self._port = self._sequence = 0

    def frame(self, group: bytes, port: int, beacon: Beacon) -> bytes:
        urgent = motion.urgent(beacon, self._last)
        if not beacon.alert:
            self._last = beacon
        if beacon.certificate != self._certificate:
            self._certificate = beacon.certificate
            self._port = secrets.choice(_EPHEMERAL_PORTS)
            self._sequence = secrets.randbelow(SEQUENCES)
        self._sequence = (self._sequence + 1) % SEQUENCES
        udp = dpkt.udp.UDP(sport=self._port, dport=port, ulen=8 + len(beacon.raw), data=beacon.raw)
        source = socket.inet_aton(shared.ADDRESS)
        packet = dpkt.ip.IP(src=source, dst=group, ttl=1, df=1, p=socket.IPPROTO_UDP, data=udp)
        to = b"\x01\x00\x5e" + bytes([group[1] & 0x7F]) + group[2:]
        ours, any_cell = bytes.fromhex(shared.MAC.replace(":", "")), b"\xff" * 6
        header = _DATA_FRAME.pack(0x0008, 0, to, ours, any_cell, self._sequence << 4)
        if urgent:  # Only a frame with a QoS field can have another access class.
            header, packet.tos = _QOS_DATA + header[1:] + bytes([VOICE, 0]), VOICE << 5
        return self._radiotap + header + _SNAP_IPV4 + bytes(packet)


def open_monitor(interface: str) -> socket.socket:
    programs.find("iw")
    adapter = adapter_of(interface)
    if adapter and (fault := adapter.why_no_injection()):
        raise ObudError(fault)
    if adapter is None or adapter.mode != OCB:
        state = f"in {adapter.mode} mode" if adapter else "no Wi-Fi interface"
        raise ObudError(f"{interface} is {state}; injection works only in OCB mode")
    with suppress(ObudError):
        programs.run("iw", "dev", MONITOR, "del")
    # Beside another interface, the kernel drops a passive monitor's frames on some drivers.
    kind = ("type", "monitor", "flags", "active")
    programs.run("iw", "dev", interface, "interface", "add", MONITOR, *kind)
    programs.run("ip", "link", "set", "dev", MONITOR, "address", MONITOR_MAC, "up")
    air = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    filters.install(air, _ONLY_SENT_FRAMES)
    air.bind((MONITOR, _ALL_PROTOCOLS))
    air.setblocking(False)
    return air


def give_up_root() -> None:
    nobody = pwd.getpwnam("nobody")
    os.setgroups([])
    os.setgid(nobody.pw_gid)
    os.setuid(nobody.pw_uid)


def _any_has_left(air: socket.socket) -> bool:
    """Whether a frame has left since the last call.

    The kernel reports no error when it drops one.
    """
    confirmed = False
    with suppress(BlockingIOError):
        while True:
            air.recv(64, socket.MSG_DONTWAIT)
            confirmed = True
    return confirmed


def serve(daemon: socket.socket, air: socket.socket, framer: Framer) -> None:
    """Answers each request with `SENT` or a cause. It ends if the adapter has gone."""
    allowance, unconfirmed = TokenBucket(MOST_HZ), 0
    while True:
        request, sender = daemon.recvfrom(DESTINATION.size + MAX_DATAGRAM + 1)
        answer, failure = SENT, None
        try:
            group, port = DESTINATION.unpack_from(request)
            beacon = Beacon(request[DESTINATION.size :])
            if group[0] >> 4 != 0xE:
                answer = b"it sends only multicast"
            elif not allowance.spend(1, clock.monotonic()):
                answer = b"it gets too many beacons"
            else:
                unconfirmed = 1 if _any_has_left(air) else unconfirmed + 1
                air.send(framer.frame(group, port, beacon))
                if unconfirmed > MOST_UNCONFIRMED:
                    answer = (kernel_doubt() or "the driver does not send its frames").encode()
        except (struct.error, MalformedBeacon):
            answer = b"it sends only beacons"
        except OSError as error:
            answer = cause_of(error).encode()
            failure = None if isinstance(error, BlockingIOError) else error
        with suppress(OSError, TypeError):  # The sender has gone, or has no name.
            daemon.sendto(answer, socket.MSG_DONTWAIT, sender)
        if failure:
            raise ObudError(f"cannot send on {MONITOR}: {cause_of(failure)}") from failure

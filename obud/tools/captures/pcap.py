"""Reads UDP datagrams out of pcap and pcapng files.

dpkt decodes IP and UDP. Its file readers give every pcapng interface the first one's link type and
cannot tell a cut-off file from a whole one, so the containers are walked here.
"""

import gzip
import socket
import struct
import zlib
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

import dpkt

from obud.base.errors import ObudError
from obud.base.text import Note, open_plain_or_gzip
from obud.tools.captures.frames import Unreadable, carried_by

MAX_BLOCK = 16 << 20

_PCAP_UNITS = {0xA1B2C3D4: 10**6, 0xA1B23C4D: 10**9}
_SECTION = b"\n\r\r\n"
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_NUMBERED = (9, 0x204, 0x216, 0x221, 0xBAD, 0x40000BAD)
"""Blocks without a packet that Wireshark counts as frames: journal, Sysdig and custom ones."""
_RESOLUTION_OPTION = 9
_RAW_IP = 101

Read = Callable[[int], bytes]


class CutOff(Exception):
    """The file ends, or stops making sense, after whatever has been read so far."""


class Captured(NamedTuple):
    """One frame of a capture, as it is stored."""

    link_type: int
    captured: float | None
    data: bytes


class Datagram(NamedTuple):
    """A captured UDP datagram, with what the layers below it show."""

    frame: int
    """Its number in Wireshark."""
    captured: float | None
    source: str
    port: int
    data: bytes
    whole: bool
    mac: str | None
    ip_id: int
    wifi_sequence: int | None


def datagrams(
    path: Path, warn: Note, no_udp: Callable[[str], None] = lambda _: None
) -> Iterator[Datagram]:
    """The UDP datagrams of a capture.

    `no_udp` is told the sender's MAC address for each frame of another kind.
    """
    warned: set[str] = set()
    number = 0
    with open_plain_or_gzip(path) as stream:
        try:
            for number, frame in zip(count(1), _frames(stream.read, path)):
                try:
                    yield from _udp_in(frame, number, no_udp)
                except Unreadable as error:
                    if str(error) not in warned:
                        warned.add(str(error))
                        warn(str(error))
        except (CutOff, struct.error, IndexError, EOFError, zlib.error, gzip.BadGzipFile):
            warn(f"{path} is cut off or damaged after frame {number}")


def _udp_in(frame: Captured, number: int, no_udp: Callable[[str], None]) -> Iterator[Datagram]:
    mac = packet = None
    try:
        carried = carried_by(frame.link_type, frame.data)
        mac = carried.mac.hex(":") or None
        packet = dpkt.ip.IP(carried.packet)
    except Unreadable:
        raise
    except Exception:  # On hostile frames, dpkt's many decoders raise more than its own error.
        pass
    if packet is not None and packet.v == 4 and isinstance(udp := packet.data, dpkt.udp.UDP):
        source, data = f"{socket.inet_ntoa(packet.src)}:{udp.sport}", bytes(udp.data)
        whole, below = len(data) >= udp.ulen - 8, (mac, packet.id, carried.wifi_sequence)
        yield Datagram(number, frame.captured, source, udp.dport, data, whole, *below)
    elif mac:
        no_udp(mac)


def _exactly(read: Read, size: int) -> bytes:
    if not 0 <= size <= MAX_BLOCK or len(data := read(size)) < size:
        raise CutOff
    return data


def _frames(read: Read, path: Path) -> Iterator[Captured]:
    magic = read(4)
    if magic == _SECTION:
        return _pcapng_frames(read)
    for order, number in (("<", int.from_bytes(magic, "little")), (">", int.from_bytes(magic))):
        if number in _PCAP_UNITS:
            return _pcap_frames(read, order, _PCAP_UNITS[number])
    raise ObudError(f"{path} is neither pcap nor pcapng; write one with tcpdump -w or --capture")


def _pcap_frames(read: Read, order: str, per_second: int) -> Iterator[Captured]:
    (link_type,) = struct.unpack(order + "16xI", read(20))
    while header := read(16):
        seconds, fraction, length = struct.unpack(order + "III4x", header)
        yield Captured(link_type & 0xFFFF, seconds + fraction / per_second, _exactly(read, length))


def _pcapng_frames(read: Read) -> Iterator[Captured]:
    kind, order = _SECTION, "<"
    interfaces: list[tuple[int, int]] = []
    while kind:
        start = _exactly(read, 8)
        if kind == _SECTION:
            order, interfaces = "<" if start[4:] == b"\x4d\x3c\x2b\x1a" else ">", []
        number, length = struct.unpack(order + "II", kind + start[:4])
        body = (start[4:] + _exactly(read, length - 12))[:-4]
        if number == _INTERFACE:
            interfaces.append((struct.unpack_from(order + "H", body)[0], _resolution(body, order)))
        elif number in (_PACKET, _OLD_PACKET):
            layout = "IIII" if number == _PACKET else "H2xIII"
            interface, high, low, size = struct.unpack_from(order + layout, body)
            link_type, per_second = interfaces[interface]
            yield Captured(link_type, (high << 32 | low) / per_second, body[20 : 20 + size])
        elif number == _SIMPLE_PACKET:
            yield Captured(interfaces[0][0], None, body[4:])
        elif number in _NUMBERED:
            yield Captured(_RAW_IP, None, b"")
        kind = read(4)


def _resolution(interface: bytes, order: str) -> int:
    """Timestamp units in a second."""
    at = 8
    while at + 4 < len(interface):
        code, length = struct.unpack_from(order + "HH", interface, at)
        if code == _RESOLUTION_OPTION:
            binary, exponent = divmod(interface[at + 4], 128)
            return int((2 if binary else 10) ** exponent)
        at += 4 + length + -length % 4
    return 10**6

"""Takes a captured frame apart: who sent it, and the IPv4 packet in it."""

from collections.abc import Callable
from typing import NamedTuple

_IPV4 = b"\x08\x00"
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_SNAP = b"\xaa\xaa\x03\x00\x00\x00"
_DATA, _QOS, _PROTECTED, _ORDER, _FOUR_ADDRESSES = 0x08, 0x80, 0x40, 0x80, 0x03
_MANAGEMENT, _BAD_FCS = 0x00, 0x40


class Unreadable(Exception):
    """A kind of frame that may hold beacons, but is skipped. The message says which."""


class Carried(NamedTuple):
    """What a frame holds."""

    packet: bytes
    """Empty if it is not IPv4. What follows it, such as a checksum, stays on."""
    mac: bytes = b""
    """Its sender's, if the capture has that."""
    wifi_sequence: int | None = None


def _typed(kind: bytes, rest: bytes) -> bytes:
    at = 0
    while kind in _VLAN_TAGS:
        kind, at = rest[at + 2 : at + 4], at + 4
    if rest.startswith(_SNAP + _IPV4, at):
        return rest[at + 8 :]
    return rest[at:] if kind == _IPV4 else b""


def _wifi(frame: bytes) -> Carried:
    kind, flags = frame[:2]
    if kind & 0x0F != _DATA:
        return Carried(b"", frame[10:16] if kind & 0x0F == _MANAGEMENT else b"")
    if flags & _PROTECTED:
        raise Unreadable("encrypted Wi-Fi frames are skipped; capture on a member of that network")
    at = 24 + 6 * (flags & _FOUR_ADDRESSES == _FOUR_ADDRESSES)
    at += (6 if flags & _ORDER else 2) if kind & _QOS else 0
    # Padding or a mesh header may come first, and 802.11p may leave the LLC header out.
    if (snap := frame.find(_SNAP, at, at + 26)) >= 0:
        at = snap + len(_SNAP)
    packet = _typed(frame[at : at + 2], frame[at + 2 :])
    return Carried(packet, frame[10:16], int.from_bytes(frame[22:24], "little") >> 4)


def _radiotap(frame: bytes) -> Carried:
    at = 8
    while frame[at - 1] & 0x80:  # Another word of "present" bits follows.
        at += 4
    has_time, has_flags = frame[4] & 1, frame[4] & 2
    if has_flags and frame[at + (-at % 8 + 8 if has_time else 0)] & _BAD_FCS:
        raise Unreadable("Wi-Fi frames that were damaged on the air are skipped")
    return _wifi(frame[int.from_bytes(frame[2:4], "little") :])


_LINK_TYPES: dict[int, Callable[[bytes], Carried]] = {
    **dict.fromkeys((12, 14, 101, 228), Carried),  # raw IP
    **dict.fromkeys((0, 108), lambda frame: Carried(frame[4:])),  # BSD loopback
    1: lambda frame: Carried(_typed(frame[12:14], frame[14:]), frame[6:12]),  # Ethernet
    113: lambda frame: Carried(_typed(frame[14:16], frame[16:]), frame[6:12]),  # Linux cooked
    276: lambda frame: Carried(_typed(frame[:2], frame[20:]), frame[12:18]),  # its second version
    105: _wifi,
    119: lambda frame: _wifi(frame[int.from_bytes(frame[4:8], "little") :]),  # Prism
    127: _radiotap,
    163: lambda frame: _wifi(frame[int.from_bytes(frame[4:8]) :]),  # AVS
    192: lambda frame: _wifi(frame[int.from_bytes(frame[2:4], "little") :]),  # PPI
}


def carried_by(link_type: int, frame: bytes) -> Carried:
    """A frame that is cut short may raise IndexError or ValueError."""
    if link_type not in _LINK_TYPES:
        raise Unreadable(
            f"link type {link_type} is skipped; capture Ethernet, Wi-Fi, 'any' or raw IP"
        )
    return _LINK_TYPES[link_type](frame)

"""Network interfaces as they are at one moment, from libc's `getifaddrs`."""

import ctypes
import fcntl
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from obud.base.errors import SettingsError

_IFF_UP, _IFF_LOOPBACK, _IFF_LOWER_UP = 0x1, 0x8, 0x10000
_SIOCGIFMTU, _SIOCETHTOOL, _ETHTOOL_GDRVINFO = 0x8921, 0x8946, 3
_INTERFACES = Path("/sys/class/net")
_BLOCKS = {
    "hard": "by a switch (rfkill); turn that on",
    "soft": "(rfkill); set the Wi-Fi country, and run 'sudo nmcli radio wifi on'",
}
_libc = ctypes.CDLL(None)


class _IfAddrs(ctypes.Structure):
    """The start of struct ifaddrs."""

    _fields_ = (
        ("next", ctypes.c_void_p),
        ("name", ctypes.c_char_p),
        ("flags", ctypes.c_uint),
        ("address", ctypes.c_void_p),
    )


class Link(NamedTuple):
    """A network interface."""

    name: str
    number: int
    address: str | None
    up: bool
    """It has a carrier. Its operstate is no guide: ad-hoc and OCB Wi-Fi leave that at DORMANT."""
    loopback: bool
    mtu: int = 1500


def _mtu(name: str) -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        answer = fcntl.ioctl(sock, _SIOCGIFMTU, struct.pack("40s", name.encode()))
    mtu: int = struct.unpack_from("16xi", answer)[0]
    return mtu


def driver_of(name: str) -> str:
    """Empty if the interface names none."""
    info = ctypes.create_string_buffer(struct.pack("I", _ETHTOOL_GDRVINFO), 256)
    request = struct.pack("16sP16x", name.encode(), ctypes.addressof(info))
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        fcntl.ioctl(sock, _SIOCETHTOOL, request)
    return info.raw[4:].partition(b"\0")[0].decode(errors="replace")


def stays_on_host(link: Link) -> bool:
    """Whether that is the loopback, or one end of a virtual cable, as in a container."""
    return link.loopback or driver_of(link.name) in ("veth", "dummy")


def why_down(name: str, otherwise: str = "bring it up") -> str:
    """Why an interface is down. Its radio may be blocked, or that of the interface below it."""
    folder = _INTERFACES / name
    for switch in (*folder.glob("phy80211/rfkill*"), *folder.glob("lower_*/phy80211/rfkill*")):
        for kind, cure in _BLOCKS.items():
            with suppress(OSError):
                if (switch / kind).read_text().strip() == "1":
                    return f"interface {name} is down, since its radio is blocked {cure}"
    return f"interface {name} is down; {otherwise}"


def _entries() -> Iterator[tuple[str, int, str | None]]:
    """Each interface's name and flags, once alone and once with each of its addresses."""
    first = ctypes.c_void_p()
    if _libc.getifaddrs(ctypes.byref(first)):
        return
    try:
        at = first.value
        while at:
            entry = _IfAddrs.from_address(at)
            at, where, address = entry.next, entry.address, None
            if where and ctypes.c_ushort.from_address(where).value == socket.AF_INET:
                address = socket.inet_ntoa(ctypes.string_at(where + 4, 4))
            yield entry.name.decode(errors="replace").partition(":")[0], entry.flags, address
    finally:
        _libc.freeifaddrs(first)


def all_links() -> list[Link]:
    links: dict[str, Link] = {}
    for name, flags, address in _entries():
        if name not in links or (address and not links[name].address):
            up = bool(flags & _IFF_UP and flags & _IFF_LOWER_UP)
            with suppress(OSError):  # It has just gone.
                number, loopback = socket.if_nametoindex(name), bool(flags & _IFF_LOOPBACK)
                links[name] = Link(name, number, address, up, loopback, _mtu(name))
    return list(links.values())


def find_link(pattern: str) -> Link | None:
    """The interface of that name, or of those that match a pattern, the first that is up."""
    links = (link for link in all_links() if fnmatchcase(link.name, pattern))
    return max(links, key=lambda link: link.up, default=None)


def require_link(name: str) -> Link:
    link = find_link(name)
    if link is None:
        names = ", ".join(each.name for each in all_links())
        raise SettingsError(f"there is no interface {name!r}; set --interface to one of {names}")
    return link

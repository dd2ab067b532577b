"""Multicast sockets that are tied to one interface."""

import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from obud.base.errors import ObudError
from obud.linux import filters
from obud.linux.links import Link
from obud.settings.table import Channel

VOICE = 6
"""The 802.1D priority that Wi-Fi sends in its highest access class."""
RECEIVE_BUFFER = 4 << 20
_LEAST_FOOTPRINT = 512
"""Bytes that the kernel charges for a waiting datagram, however short."""

# Linux's numbers for what the socket module does not name.
_SO_RCVBUFFORCE, _SO_TIMESTAMP, _SO_MEMINFO, _IP_MULTICAST_ALL = 33, 29, 55, 49
_IP_MTU_DISCOVER, _FRAGMENT, _NEVER_FRAGMENT, _IP_RECVERR = 10, 0, 2, 11
_DISCARD_PORT = 9


def _membership(channel: Channel, link: Link) -> bytes:
    address = socket.inet_aton(link.address or "0.0.0.0")
    return struct.pack("4s4si", socket.inet_aton(channel.group), address, link.number)


@contextmanager
def _new_socket(channel: Channel) -> Iterator[socket.socket]:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        yield sock
    except OSError as error:
        sock.close()
        raise ObudError(
            f"cannot use {channel.group}:{channel.port} on {channel.interface}: {error.strerror}; "
            "choose another --port or --interface"
        ) from error


def open_receiver(channel: Channel, link: Link, deaf: bool = False) -> socket.socket:
    """A non-blocking socket that hears only the group, and stamps each arrival.

    A `deaf` one hears nothing until it gets another filter.
    """
    with _new_socket(channel) as sock:
        if deaf:
            filters.attach(sock, 0, [])
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        try:
            sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, RECEIVE_BUFFER)
        except PermissionError:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        sock.bind((channel.group, channel.port))
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, _membership(channel, link))
        sock.setblocking(False)
    return sock


def open_sender(channel: Channel, link: Link) -> socket.socket:
    """A socket with a new source port. What it sends crosses no router, and on lo stays here."""
    with _new_socket(channel) as sock:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, _membership(channel, link))
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0 if link.loopback else 1)
        # Bound to a group that it has not joined, it can receive nothing. That matters, because
        # asyncio-dgram would queue whatever came in without bound.
        sock.bind((channel.group, 0))
    return sock


def allow_fragments(sock: socket.socket, allowed: bool) -> None:
    """A packet that may be split gets an IP ID, from a counter that outlasts the socket.

    One that may not has the ID 0.
    """
    sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _FRAGMENT if allowed else _NEVER_FRAGMENT)


def set_access_class(sock: socket.socket, urgent: bool) -> None:
    """Set the priority for the host's own queue and for switches.

    Linux's Wi-Fi ignores it for multicast.
    """
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, VOICE << 5 if urgent else 0)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, VOICE if urgent else 0)


def lets_all_out(channel: Channel, link: Link) -> bool:
    """Whether the link sends what is no beacon, which the filter of `obud link` would refuse.

    Only root may list filters, so this tries an empty datagram to the group's discard port.
    """
    with suppress(OSError, ObudError), open_sender(channel, link) as sock:
        sock.setblocking(False)
        allow_fragments(sock, False)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        sock.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)  # Or the kernel hides the refusal.
        sock.sendto(b"", (channel.group, _DISCARD_PORT))
        return True
    return False


def leave(sock: socket.socket, channel: Channel, link: Link) -> None:
    with suppress(OSError):
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, _membership(channel, link))


def _memory(sock: socket.socket) -> tuple[int, ...]:
    return struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))


def kernel_drops(sock: socket.socket) -> int:
    """Modulo 2**32."""
    return _memory(sock)[8]


def most_waiting(sock: socket.socket) -> int:
    """An upper bound on the datagrams that wait to be read. It is 0 if none do."""
    return -(-_memory(sock)[0] // _LEAST_FOOTPRINT)

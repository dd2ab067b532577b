"""Reads many datagrams in one system call, each with the kernel's arrival time.

Python has no `recvmmsg`. Calling `recvmsg` for each datagram costs a quarter of the daemon's time
under flood, most of it in building results that nobody reads.
"""

import ctypes
import mmap
import socket
import struct
import threading
from collections.abc import Iterator
from typing import Final

Batch = list[tuple[bytes, int, bytes]]
"""A datagram, its arrival time, and its source: two bytes of port and four of address."""

CAPACITY: Final = 160
_ROOM: Final = 2048
"""For one datagram. A longer one is cut, which leaves it oversize."""
_DONT_WAIT: Final = int(socket.MSG_DONTWAIT)
_ADDRESS = 16
_CONTROL = socket.CMSG_SPACE(struct.calcsize("ll"))
# A sockaddr_in, and then the control message of SO_TIMESTAMP.
_NOTES: Final = struct.Struct(f"@2x6s8x{socket.CMSG_LEN(0)}xll")
_IOVEC = struct.Struct("@PN")
_MMSGHDR: Final = struct.Struct("@PIPNPNi0PI0P")
_LENGTHS: Final = struct.Struct(f"@{struct.calcsize('@PIPNPNi0P')}xI0P")

_recvmmsg: Final = ctypes.CDLL(None).recvmmsg
_recvmmsg.argtypes = (ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int, ctypes.c_void_p)


def _area(size: int) -> tuple[mmap.mmap, int]:
    """Room for `CAPACITY` items of `size`, and its address."""
    area = mmap.mmap(-1, CAPACITY * size, mmap.MAP_PRIVATE)
    return area, ctypes.addressof(ctypes.c_char.from_buffer(area))


class _Buffers:
    """The memory that `recvmmsg` fills."""

    def __init__(self) -> None:
        self._data, data = _area(_ROOM)
        self._notes, notes = _area(_NOTES.size)
        self._vectors, vectors = _area(_IOVEC.size)
        self._headers, self._headers_at = _area(_MMSGHDR.size)
        self._blank = b""
        for index in range(CAPACITY):
            _IOVEC.pack_into(self._vectors, index * _IOVEC.size, data + index * _ROOM, _ROOM)
            note, vector = notes + index * _NOTES.size, vectors + index * _IOVEC.size
            self._blank += _MMSGHDR.pack(note, _ADDRESS, vector, 1, note + _ADDRESS, _CONTROL, 0, 0)
        self._headers[:] = self._blank

    def read(self, descriptor: int) -> Batch:
        count: int = _recvmmsg(descriptor, self._headers_at, CAPACITY, _DONT_WAIT, None)
        if count <= 0:
            return []
        data, used = self._data, count * _MMSGHDR.size
        lengths: Iterator[tuple[int]] = _LENGTHS.iter_unpack(self._headers[:used])
        notes: Iterator[tuple[bytes, int, int]] = _NOTES.iter_unpack(self._notes)
        self._headers[:used] = self._blank[:used]
        return [
            (data[at : at + length], seconds * 1_000_000 + microseconds, source)
            for at, (length,), (source, seconds, microseconds) in zip(  # noqa: B905
                range(0, count * _ROOM, _ROOM), lengths, notes
            )
        ]


_of_thread: Final = threading.local()


def drain(receiver: socket.socket, batches: int = 1) -> Batch:
    """What waits on a socket from `open_receiver`, up to `CAPACITY` for each batch."""
    buffers: _Buffers | None = getattr(_of_thread, "buffers", None)
    if buffers is None:
        buffers = _of_thread.buffers = _Buffers()
    found = buffers.read(receiver.fileno())
    for taken in range(1, batches):
        if len(found) < taken * CAPACITY:
            break
        found += buffers.read(receiver.fileno())
    return found

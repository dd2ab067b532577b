"""Reads many datagrams in one system call, each with the kernel's arrival time.

Python has no `recvmmsg`. Calling `recvmsg` for each datagram costs a quarter of the daemon's time
under flood, most of it in building results that nobody reads.
"""

import ctypes
import mmap
import socket
import struct
import threading

Batch = list[tuple[bytes, int, bytes]]
"""A datagram, its arrival time, and its source: two bytes of port and four of address."""

CAPACITY = 160
_ROOM = 2048
"""For one datagram. A longer one is cut, which leaves it oversize."""
_ADDRESS = 16
_CONTROL = socket.CMSG_SPACE(struct.calcsize("ll"))
# A sockaddr_in, and then the control message of SO_TIMESTAMP.
_NOTES = struct.Struct(f"@2x6s8x{socket.CMSG_LEN(0)}xll")
_IOVEC = struct.Struct("@PN")
_MMSGHDR = struct.Struct("@PIPNPNi0PI0P")
_LENGTHS = struct.Struct(f"@{struct.calcsize('@PIPNPNi0P')}xI0P")

_recvmmsg = ctypes.CDLL(None).recvmmsg
_recvmmsg.argtypes = (ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int, ctypes.c_void_p)


def _area(size: int) -> tuple[mmap.mmap, int]:
    """Room for `CAPACITY` items of `size`, and its address."""
    area = mmap.mmap(-1, CAPACITY * size, mmap.MAP_PRIVATE)
    return area, ctypes.addressof(ctypes.c_char.from_buffer(area))


class _Buffers(threading.local):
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

    def read(self, descriptor: int) -> Batch:
        self._headers[:] = self._blank
        count = _recvmmsg(descriptor, self._headers_at, CAPACITY, socket.MSG_DONTWAIT, None)
        if count <= 0:
            return []
        data = self._data
        return [
            (data[at : at + length], seconds * 1_000_000 + microseconds, source)
            for at, (length,), (source, seconds, microseconds) in zip(
                range(0, count * _ROOM, _ROOM),
                _LENGTHS.iter_unpack(self._headers[: count * _LENGTHS.size]),
                _NOTES.iter_unpack(self._notes[: count * _NOTES.size]),
                strict=True,
            )
        ]


_buffers = _Buffers()


def drain(receiver: socket.socket, batches: int = 1) -> Batch:
    """What waits on a socket from `open_receiver`, up to `CAPACITY` for each batch."""
    found = _buffers.read(receiver.fileno())
    for taken in range(1, batches):
        if len(found) < taken * CAPACITY:
            break
        found += _buffers.read(receiver.fileno())
    return found

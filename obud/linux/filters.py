"""Classic BPF programs, with which the kernel picks datagrams for a socket."""

import ctypes
import socket
import struct
from collections.abc import Collection
from contextlib import suppress

_SO_ATTACH_FILTER, _SO_DETACH_FILTER = 26, 27
_LOAD_LENGTH, _LOAD_WORD = 0x80, 0x20
_IF_EQUAL, _IF_AT_LEAST, _JUMP, _RETURN = 0x15, 0x35, 0x05, 0x06
_UDP_HEADER = 8
_WHOLE = 0xFFFF_FFFF
_BLOCK = 250
"""A conditional jump reaches 255 steps."""


def attach(sock: socket.socket, at: int, words: Collection[bytes], wanted: bool = True) -> None:
    """Keep only the datagrams that have one of these four bytes at `at`; or only the others.

    The kernel counts what a filter refuses among the socket's drops.
    """
    hit, miss = (_WHOLE, 0) if wanted else (0, _WHOLE)
    # Reading past a datagram's end would refuse it, whichever is wanted.
    program = [
        (_LOAD_LENGTH, 0, 0, 0),
        (_IF_AT_LEAST, 1, 0, _UDP_HEADER + at + 4),
        (_RETURN, 0, 0, miss),
        (_LOAD_WORD, 0, 0, _UDP_HEADER + at),
    ]
    numbers = [int.from_bytes(word) for word in words]
    for start in range(0, len(numbers), _BLOCK):
        block = numbers[start : start + _BLOCK]
        program += [(_IF_EQUAL, len(block) - n, 0, number) for n, number in enumerate(block)]
        program += [(_JUMP, 0, 0, 1), (_RETURN, 0, 0, hit)]
    program.append((_RETURN, 0, 0, miss))
    install(sock, program)


def install(sock: socket.socket, program: list[tuple[int, int, int, int]]) -> None:
    """Attach a filter to a socket. Each step is an operation, its two jumps and its operand."""
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    described = struct.pack("HP", len(program), ctypes.addressof(code))
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, described)


def detach(sock: socket.socket) -> None:
    with suppress(OSError):  # It had none.
        sock.setsockopt(socket.SOL_SOCKET, _SO_DETACH_FILTER, 0)

"""A server's connection, plain or with TLS, that buffers nothing itself.

asyncio's streams take 100 to 400 kB for each TLS connection, and a fleet holds one for each car.
"""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

CHUNK = 1 << 14
T = TypeVar("T")


class Stream:
    """One accepted socket. Its methods raise OSError."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        sock.setblocking(False)
        with suppress(OSError):  # A Unix socket has no such option.
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    async def start_tls(self, context: ssl.SSLContext) -> None:
        secure = context.wrap_socket(self._socket, server_side=True, do_handshake_on_connect=False)
        self._socket = secure
        await self._patiently(secure.do_handshake, writes=False)

    async def read(self) -> bytes:
        """Empty at the end."""
        await asyncio.sleep(0)  # A client that never pauses would give others no turn.
        return await self._patiently(partial(self._socket.recv, 4 * CHUNK), writes=False)

    async def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            sent = await self._patiently(partial(self._socket.send, rest[:CHUNK]), writes=True)
            rest = rest[sent:]

    def close(self) -> None:
        self._socket.close()

    async def _patiently(self, attempt: Callable[[], T], writes: bool) -> T:
        while True:
            try:
                return attempt()
            except BlockingIOError:
                to_write = writes
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError) as need:
                to_write = isinstance(need, ssl.SSLWantWriteError)
            await self._ready(to_write)

    async def _ready(self, to_write: bool) -> None:
        loop, ready, descriptor = asyncio.get_running_loop(), asyncio.Event(), self._socket.fileno()
        (loop.add_writer if to_write else loop.add_reader)(descriptor, ready.set)
        try:
            await ready.wait()
        finally:
            (loop.remove_writer if to_write else loop.remove_reader)(descriptor)

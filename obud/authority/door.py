"""Accepts the service's connections, and bounds how many there are and how long they last.

It counts them from before the TLS handshake, which already costs a quarter of a megabyte.
"""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

MAX_CONNECTIONS = 128
HANDSHAKE_S = 10
LIFE_S = 120
POLL_S = 0.1


class Door:
    def __init__(
        self, protocol: Callable[[], asyncio.Protocol], context: ssl.SSLContext | None
    ) -> None:
        """Without a context, connections are plain."""
        self._protocol, self._context = protocol, context
        self._open: dict[asyncio.Task[None], str] = {}
        """The task of each connection, oldest first, with its address."""

    async def serve(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                client, address = await loop.sock_accept(listener)
            except OSError:  # Out of descriptors, for the moment.
                await asyncio.sleep(POLL_S)
                continue
            if len(self._open) >= MAX_CONNECTIONS:
                self._make_room()
            task = asyncio.create_task(self._hold(client))
            self._open[task] = address[0] if address else ""
            task.add_done_callback(lambda done: self._open.pop(done, None))
            await asyncio.sleep(0)

    def _make_room(self) -> None:
        """The oldest connection of the busiest address goes, so one host locks nobody out."""
        [(busiest, _)] = Counter(self._open.values()).most_common(1)
        oldest = next(task for task, address in self._open.items() if address == busiest)
        del self._open[oldest]
        oldest.cancel()

    async def _hold(self, client: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        with suppress(OSError):
            async with asyncio.timeout(LIFE_S):
                transport, _ = await loop.connect_accepted_socket(
                    self._protocol,
                    client,
                    ssl=self._context,
                    ssl_handshake_timeout=HANDSHAKE_S if self._context else None,
                )
                try:
                    while not transport.is_closing():
                        await asyncio.sleep(POLL_S)
                    await asyncio.sleep(POLL_S)  # For the last reply to leave.
                finally:
                    transport.abort()

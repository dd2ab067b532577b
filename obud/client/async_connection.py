"""`Connection`, for asyncio."""

import asyncio
from contextlib import suppress
from typing import Any

from obud.api.messages import line_of
from obud.client.connection import dial, message_in, talking_to

LONGEST_LINE = 16 << 20


class AsyncConnection:
    def __init__(self, path: str) -> None:
        self._path = path
        self._socket = dial(path)
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    def ask(self, op: str, **arguments: object) -> None:
        """One request at a time fits the socket's buffer, so this does not wait."""
        with talking_to(self._path), suppress(BrokenPipeError):
            self._socket.sendall(line_of({"op": op, **arguments}))

    async def read(self, timeout_s: float | None) -> dict[str, Any]:
        with talking_to(self._path):
            async with asyncio.timeout(timeout_s):
                if self._streams is None:
                    self._streams = await asyncio.open_unix_connection(
                        sock=self._socket.dup(), limit=LONGEST_LINE
                    )
                return message_in(await self._streams[0].readline(), self._path)

    def close(self) -> None:
        self._socket.close()
        if self._streams is not None:
            self._streams[1].close()

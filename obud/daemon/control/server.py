"""The control socket: for its owner and perhaps a group, one JSON object a line in each direction.

Invariant: nothing here waits for a client. One that reads too slowly loses events, and is told
how many.
"""

import asyncio
import json
import select
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from obud.api.messages import AlertedEvent, AnyEvent, Json, SentEvent, UnsentEvent, line_of
from obud.daemon.control.turns import Turns
from obud.linux import unix_sockets

MAX_CLIENTS = 32
MAX_REQUEST = 8192
MAX_BACKLOG = 256 << 10
HANG_UP_POLL_S = 0.25
Answer = Callable[[Json], Json | Awaitable[Json]]
"""What answers a request, in the client's turn. For slow work it returns an awaitable."""


class RequestError(Exception):
    """The client asked for something that cannot be done. It is told why."""


def _refusal(error: RequestError) -> Json:
    return {"ok": False, "error": str(error)}


@dataclass
class _Follower:
    """A client that has asked for events."""

    writer: asyncio.StreamWriter
    wants_sent: bool
    knows_booked: bool = False
    wants_unsent: bool = False
    missed: int = 0

    def offer(self, lines: list[bytes]) -> None:
        transport = self.writer.transport
        if transport.is_closing():
            return
        if transport.get_write_buffer_size() > MAX_BACKLOG:
            self.missed += len(lines)
            return
        if self.missed:
            lines = [line_of({"event": "missed", "count": self.missed}), *lines]
            self.missed = 0
        if lines:
            transport.write(b"".join(lines))


def _hung_up(writer: asyncio.StreamWriter) -> bool:
    if writer.is_closing():
        return True
    poller = select.poll()
    poller.register(writer.get_extra_info("socket").fileno(), select.POLLHUP)
    return bool(poller.poll(0))


class ControlServer:
    """Answers requests, and passes events on to the clients that follow them."""

    def __init__(self, turns: Turns) -> None:
        self._turns = turns
        self._listening: tuple[asyncio.Server, Path] | None = None
        self._clients: set[asyncio.StreamWriter] = set()
        self.followers: dict[asyncio.StreamWriter, _Follower] = {}

    async def start(self, path: Path, answer: Answer, group: int | None = None) -> None:
        self._answer, sock = answer, unix_sockets.bind(path, "--control", group)
        server = await asyncio.start_unix_server(self._serve, sock=sock, limit=MAX_REQUEST)
        self._listening = server, path

    def close(self) -> None:
        if self._listening is not None:
            server, path = self._listening
            server.close()
            path.unlink(missing_ok=True)
        for writer in self._clients:
            writer.close()

    def publish(self, messages: list[AnyEvent]) -> None:
        """Send events to each follower.

        With none, a follower that has caught up is still told what it missed.
        """
        lines = [line_of(message) for message in messages]
        for follower in self.followers.values():
            follower.offer(lines)

    def publish_sent(self, event: SentEvent | AlertedEvent | UnsentEvent) -> None:
        # A client that knows no `booked` waits to see its very bytes leave, or to hear `missed`.
        line, nudge = line_of(event), line_of({"event": "missed", "count": 0})
        for follower in self.followers.values():
            if follower.wants_sent or (follower.wants_unsent and event["event"] == "unsent"):
                unaware = "booked" in event and not follower.knows_booked
                follower.offer([line, nudge] if unaware else [line])

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        try:
            with suppress(OSError, asyncio.CancelledError):
                try:
                    await self._converse(reader, writer)
                except RequestError as error:
                    if not writer.is_closing():
                        writer.write(line_of(_refusal(error)))
                self.followers.pop(writer, None)
                writer.close()
                await writer.wait_closed()  # It keeps its place until it has read its replies.
        finally:
            self._clients.discard(writer)
            self.followers.pop(writer, None)
            writer.transport.abort()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) > MAX_CLIENTS:
            raise RequestError(f"the daemon serves {MAX_CLIENTS} clients at most")
        while (line := await self._read(reader)) and not writer.is_closing():
            try:
                reply = await self._turns.take(partial(self._reply, line, writer))
                if not isinstance(reply, bytes):
                    reply = line_of({"ok": True, **await reply})
            except RequestError as error:
                reply = line_of(_refusal(error))
            if not writer.is_closing():
                writer.write(reply)
                await writer.drain()
        # A follower may have closed only its sending side, as `echo | socat` does.
        while writer in self.followers and not _hung_up(writer):
            await asyncio.sleep(HANG_UP_POLL_S)

    @staticmethod
    async def _read(reader: asyncio.StreamReader) -> bytes:
        try:
            return await reader.readline()
        except ValueError as error:
            raise RequestError(f"a request may be {MAX_REQUEST} bytes at most") from error

    def _reply(self, line: bytes, writer: asyncio.StreamWriter) -> bytes | Awaitable[Json]:
        if not line.strip():
            return b""
        try:
            request = json.loads(line)
        except (ValueError, RecursionError):
            request = None
        if not isinstance(request, dict):
            raise RequestError('send one JSON object a line, such as {"op": "status"}')
        if request.get("op") == "follow":
            follower = self.followers.setdefault(writer, _Follower(writer, False))
            follower.wants_sent = request.get("sent") is True
            follower.knows_booked = request.get("booked") is True
            follower.wants_unsent = request.get("unsent") is True
            return line_of({"ok": True})
        answer = self._answer(request)
        return line_of({"ok": True, **answer}) if isinstance(answer, dict) else answer

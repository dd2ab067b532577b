"""The one HTTP server: for the daemon's metrics, the map and the authority.

It bounds how many connections there are, and how long each lasts. It counts them from before the
TLS handshake, which already costs a quarter of a megabyte.
"""

import asyncio
import errno
import socket
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import NamedTuple

import h11

from obud.base.errors import ObudError, cause_of
from obud.base.parsers import Endpoint

MAX_HEAD = 16_384
PATIENCE_S = 10
"""For a TLS handshake, and for the rest of a request that has been refused unread."""
RETRY_S = 0.1
_NOT_YET = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)


class AddressMissing(ObudError):
    """This host does not have the address, or not yet."""


def listen(endpoint: Endpoint, flag: str) -> list[socket.socket]:
    """On each of the name's addresses that this host has. `::` takes in IPv4 too."""
    try:
        return bind(endpoint)
    except OSError as error:
        fault = f"cannot listen on {endpoint}: {cause_of(error)}"
        if isinstance(error, socket.gaierror) or error.errno in _NOT_YET:
            raise AddressMissing(fault) from error
        raise ObudError(f"{fault}; choose another {flag}") from error


def bind(endpoint: Endpoint) -> list[socket.socket]:
    """As `listen`, but it raises OSError."""
    if endpoint.host == "::":
        if socket.has_dualstack_ipv6():
            return [socket.create_server(endpoint, family=socket.AF_INET6, dualstack_ipv6=True)]
        endpoint = endpoint._replace(host="0.0.0.0")
    sockets, missing = [], None
    for family, _, _, _, address in set(socket.getaddrinfo(*endpoint, type=socket.SOCK_STREAM)):
        try:
            sockets.append(socket.create_server(address, family=family))
        except OSError as error:
            if error.errno not in _NOT_YET:
                raise
            missing = error
    if missing and not sockets:
        raise missing
    return sockets


class Response(NamedTuple):
    """What a handler answers."""

    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: Mapping[str, str] = {}


NOT_FOUND = Response(b"not found\n", status=404)


class Request:
    """The request in hand on one connection. Its body is read only if the handler asks for it."""

    def __init__(self, address: str, reader: asyncio.StreamReader) -> None:
        self.address, self._reader = address, reader
        self.http = h11.Connection(h11.SERVER, MAX_HEAD)
        self.method = self.path = ""
        self.headers: dict[str, str] = {}
        """Their names are in lower case."""
        self.notes: dict[str, bytes] = {}
        """What the handler keeps from one request of this connection to the next."""

    async def _next_event(self) -> object:
        while (event := self.http.next_event()) is h11.NEED_DATA:
            self.http.receive_data(await self._reader.read(1 << 16))
        return event

    async def read_head(self) -> bool:
        """False if the client has closed the connection instead."""
        if not isinstance(head := await self._next_event(), h11.Request):
            return False
        self.method, self.path = head.method.decode(), head.target.decode().partition("?")[0]
        self.headers = {name.decode(): text.decode("latin-1") for name, text in head.headers}
        return True

    @property
    def length(self) -> int | None:
        """That of the body, if the head fixes it. Bound it before asking for the body."""
        text = "transfer-encoding" not in self.headers and self.headers.get("content-length")
        return int(text) if text else None

    async def body(self, keep: bool = True) -> bytes:
        parts = []
        while self.http.their_state is h11.SEND_BODY:
            try:
                event = await self._next_event()
            except h11.ProtocolError as error:
                raise ConnectionResetError("the request is cut off") from error
            if isinstance(event, h11.Data) and keep:
                parts.append(event.data)
        return b"".join(parts)


class HttpServer:
    """Serves one handler. If `read_only`, it answers one GET or HEAD on each connection."""

    def __init__(
        self,
        handler: Callable[[Request], Awaitable[Response]],
        connections: int = 32,
        life_s: float = 5,
        read_only: bool = True,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._handler, self._most, self._life_s = handler, connections, life_s
        self._read_only, self._tls = read_only, tls
        self._open: dict[asyncio.Task[None], str] = {}
        """The task of each connection, oldest first, with its address."""

    async def serve(self, listeners: list[socket.socket]) -> None:
        await asyncio.gather(*map(self._accept, listeners))

    async def _accept(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        while True:
            try:
                client, peer = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:  # Out of descriptors, for the moment.
                await asyncio.sleep(RETRY_S)
                continue
            if len(self._open) >= self._most:
                self._make_room()
            address = peer[0] if peer else ""
            self._open[task := asyncio.create_task(self._hold(client, address))] = address
            task.add_done_callback(self._ended)
            await asyncio.sleep(0)

    def _make_room(self) -> None:
        """The oldest connection of the busiest address goes, so one host locks nobody out."""
        [(busiest, _)] = Counter(self._open.values()).most_common(1)
        oldest = next(task for task, address in self._open.items() if address == busiest)
        del self._open[oldest]
        oldest.cancel()

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._open.pop(task, None)
        if not task.cancelled():
            task.result()  # A handler's bug goes to the loop's exception handler.

    async def _hold(self, client: socket.socket, address: str) -> None:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        protocol = asyncio.StreamReaderProtocol(reader)
        with suppress(OSError):
            async with asyncio.timeout(self._life_s):
                transport, _ = await loop.connect_accepted_socket(
                    lambda: protocol,
                    client,
                    ssl=self._tls,
                    ssl_handshake_timeout=PATIENCE_S if self._tls else None,
                )
                writer = asyncio.StreamWriter(transport, protocol, reader, loop)
                try:
                    await self._converse(Request(address, reader), writer)
                    writer.close()
                    await writer.wait_closed()
                finally:
                    transport.abort()

    async def _converse(self, request: Request, writer: asyncio.StreamWriter) -> None:
        try:
            while await request.read_head():
                if self._read_only and request.method not in ("GET", "HEAD"):
                    response = Response(b"only GET is served\n", status=405)
                else:
                    response = await self._handler(request)
                last = self._read_only or "transfer-encoding" in request.headers
                await _send(response, request, writer, last)
                if request.http.our_state is not h11.DONE:
                    return
                async with asyncio.timeout(PATIENCE_S):  # Or a refusal could be lost in a reset.
                    await request.body(keep=False)
                request.http.start_next_cycle()
                await asyncio.sleep(0)  # A request that is already there would give others no turn.
        except h11.ProtocolError:
            with suppress(h11.ProtocolError):
                await _send(Response(b"that is not HTTP\n", status=400), request, writer, True)


async def _send(
    response: Response, request: Request, writer: asyncio.StreamWriter, last: bool
) -> None:
    body, content_type, status, more = response
    headers = {"Content-Type": content_type, "Content-Length": str(len(body)), **more}
    lines = [*headers.items(), *[("Connection", "close")] * last]
    head = h11.Response(status_code=status, reason=HTTPStatus(status).phrase, headers=lines)
    events = head, h11.Data(b"" if request.method == "HEAD" else body), h11.EndOfMessage()
    if writer.is_closing():
        raise ConnectionResetError
    writer.write(b"".join(request.http.send(each) or b"" for each in events))
    await writer.drain()

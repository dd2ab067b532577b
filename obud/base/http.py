"""The one HTTP server: for the daemon's metrics, the map and the authority.

It bounds how many connections there are, and how long each lasts. It counts them from before the
TLS handshake.
"""

import asyncio
import errno
import socket
import ssl
from collections.abc import Awaitable, Callable, Mapping
from contextlib import closing, suppress
from http import HTTPStatus
from typing import Any, NamedTuple

import h11

from obud.base.errors import ObudError, cause_of
from obud.base.loop import TaskPool
from obud.base.parsers import Endpoint
from obud.base.streams import Stream

MAX_HEAD = 16_384
PATIENCE_S = 10
"""How long to wait for a TLS handshake, or for the rest of a refused request."""
RETRY_S = 0.1
_NOT_YET = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)


class AddressMissing(ObudError):
    """This host does not have the address, or not yet."""


def listen(endpoint: Endpoint, flag: str) -> list[socket.socket]:
    """Listen on each of the name's addresses that this host has. `::` serves IPv4 too."""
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
    last: bool = False
    """Close the connection after it."""


NOT_FOUND = Response(b"not found\n", status=404)


class Request:
    """The request in hand on one connection. Its body is read only if the handler asks for it."""

    def __init__(self, address: str, stream: Stream, life: asyncio.Timeout, pool: TaskPool) -> None:
        self.address, self._stream, self._life, self._pool = address, stream, life, pool
        self.http = h11.Connection(h11.SERVER, MAX_HEAD)
        self.method = self.path = ""
        self.headers: dict[str, str] = {}
        """Their names are in lower case."""
        self.notes: dict[str, Any] = {}
        """What the handler keeps from one request of this connection to the next."""

    def move_to(self, pool: TaskPool, owner: str) -> None:
        """Count the connection in this pool, under this owner, and no longer where it was."""
        task = asyncio.current_task()
        assert task is not None
        if pool is not self._pool:
            self._pool.discard(task)
            self._pool = pool
            pool.add(task, owner)

    def allow(self, seconds: float) -> None:
        """Let the connection last so much longer, from now."""
        self._life.reschedule(asyncio.get_running_loop().time() + seconds)

    async def _next_event(self) -> object:
        while (event := self.http.next_event()) is h11.NEED_DATA:
            self.http.receive_data(await self._stream.read())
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
        """The body's length, if the head gives it. Bound it before asking for the body."""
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
        self._handler, self._life_s = handler, life_s
        self._read_only, self._tls = read_only, tls
        self._open = TaskPool(connections)
        """The task of each connection, under its address."""
        self._tasks: set[asyncio.Task[None]] = set()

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
            address = peer[0] if peer else ""
            self._tasks.add(task := asyncio.create_task(self._hold(client, address)))
            self._open.add(task, address)
            task.add_done_callback(self._ended)
            await asyncio.sleep(0)

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        if not task.cancelled():
            task.result()  # A handler's bug goes to the loop's exception handler.

    async def _hold(self, client: socket.socket, address: str) -> None:
        with suppress(OSError), closing(Stream(client)) as stream:
            async with asyncio.timeout(self._life_s) as life:
                if self._tls:
                    async with asyncio.timeout(PATIENCE_S):
                        await stream.start_tls(self._tls)
                await self._converse(Request(address, stream, life, self._open), stream)

    async def _converse(self, request: Request, stream: Stream) -> None:
        try:
            while await request.read_head():
                if self._read_only and request.method not in ("GET", "HEAD"):
                    response = Response(b"only GET is served\n", status=405)
                else:
                    response = await self._handler(request)
                last = self._read_only or response.last or "transfer-encoding" in request.headers
                await stream.write(_encoded(response, request, last))
                del response  # It may be large, and the next request far off.
                if not self._read_only:
                    async with asyncio.timeout(PATIENCE_S):  # Or a refusal is lost in a reset.
                        await request.body(keep=False)
                if request.http.states != {h11.CLIENT: h11.DONE, h11.SERVER: h11.DONE}:
                    return
                request.http.start_next_cycle()
                await asyncio.sleep(0)  # A request that is already there would give others no turn.
        except h11.ProtocolError:
            with suppress(h11.ProtocolError):
                refusal = Response(b"that is not HTTP\n", status=400)
                await stream.write(_encoded(refusal, request, True))


def _encoded(response: Response, request: Request, last: bool) -> bytes:
    body, content_type, status, more, _ = response
    about = {"Content-Type": content_type, "Content-Length": str(len(body))}
    lines = [*(about.items() if status != HTTPStatus.NO_CONTENT else ()), *more.items()]
    lines += [("Connection", "close")] * last
    head = h11.Response(status_code=status, reason=HTTPStatus(status).phrase, headers=lines)
    events = head, h11.Data(b"" if request.method == "HEAD" else body), h11.EndOfMessage()
    return b"".join(request.http.send(each) or b"" for each in events)

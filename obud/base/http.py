"""A bounded, read-only HTTP server on the event loop.

Answering on the loop means that a scrape sees all counters at one instant.
"""

import asyncio
import errno
import socket
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import NamedTuple

import h11

from obud.base.errors import ObudError, cause_of
from obud.base.loop import off_loop
from obud.base.parsers import Endpoint

MAX_CLIENTS = 32
MAX_REQUEST = 16_384
TIMEOUT_S = 5
LOOKUP_S = 3
_NOT_YET = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)


class AddressMissing(ObudError):
    """This host does not have the address, or not yet."""


def listen(endpoint: Endpoint) -> list[socket.socket]:
    """On each of the name's addresses that this host has. `::` takes in IPv4 too."""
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
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: Mapping[str, str] = {}


NOT_FOUND = Response(b"not found\n", status=404)

Handler = Callable[[str, str], Awaitable[Response]]
"""Takes the request's path and Host header."""


class HttpServer:
    def __init__(self, handler: Handler) -> None:
        self._handler = handler
        self._servers: list[asyncio.Server] = []
        self._clients: dict[asyncio.StreamWriter, None] = {}

    async def start(self, endpoint: Endpoint, flag: str) -> None:
        """Raises AddressMissing if a later try may succeed with nothing mended."""
        try:
            async with asyncio.timeout(LOOKUP_S):
                sockets = await off_loop(listen, endpoint)
        except OSError as error:
            fault = f"cannot listen on {endpoint}: {cause_of(error)}"
            if isinstance(error, socket.gaierror | TimeoutError) or error.errno in _NOT_YET:
                raise AddressMissing(fault) from error
            raise ObudError(f"{fault}; choose another {flag}") from error
        self._servers = [await asyncio.start_server(self._serve, sock=sock) for sock in sockets]

    def close(self) -> None:
        for server in self._servers:
            server.close()
        for writer in self._clients:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            # The oldest gives way, so that idle connections cannot lock a scraper out.
            oldest = next(iter(self._clients))
            del self._clients[oldest]
            oldest.transport.abort()
        self._clients[writer] = None
        try:
            with suppress(OSError, h11.ProtocolError, asyncio.CancelledError):
                await self._exchange(reader, writer)
        finally:
            self._clients.pop(writer, None)
            writer.transport.abort()

    async def _exchange(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = h11.Connection(h11.SERVER, MAX_REQUEST)
        async with asyncio.timeout(TIMEOUT_S):
            while (request := connection.next_event()) is h11.NEED_DATA:
                connection.receive_data(await reader.read(MAX_REQUEST))
        if not isinstance(request, h11.Request):
            return

        async def send(event: h11.Event) -> None:
            if writer.is_closing():
                raise ConnectionResetError
            writer.write(connection.send(event) or b"")
            async with asyncio.timeout(TIMEOUT_S):
                await writer.drain()

        if request.method in (b"GET", b"HEAD"):
            host = dict(request.headers).get(b"host", b"").decode("latin-1")
            path = request.target.decode("latin-1").partition("?")[0]
            response = await self._handler(path, host)
        else:
            response = Response(b"only GET is served\n", status=405)
        headers = {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Connection": "close",
            **response.headers,
        }
        await send(
            h11.Response(
                status_code=response.status,
                reason=HTTPStatus(response.status).phrase,
                headers=list(headers.items()),
            )
        )
        if request.method != b"HEAD":
            await send(h11.Data(response.body))
        await send(h11.EndOfMessage())
        writer.close()
        async with asyncio.timeout(TIMEOUT_S):
            await writer.wait_closed()

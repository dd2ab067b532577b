"""The authority as an HTTPS service.

A request is signed in its headers, over a challenge that is good once and on that connection alone.
So it cannot be replayed, needs no clock, and is authenticated before its body is read.
"""

import asyncio
import ipaddress
import secrets
import socket
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import cbor2
from prometheus_client import CollectorRegistry
from prometheus_client.core import Metric

from obud.authority import invitations, overview, tls
from obud.authority.registrar import Registrar, SignedRequest
from obud.base import clock
from obud.base.cache import Cache
from obud.base.errors import ObudError
from obud.base.http import NOT_FOUND, AddressMissing, HttpServer, Request, Response, listen
from obud.base.logs import log
from obud.base.loop import run_until_signal
from obud.base.metrics import Exporter, metric
from obud.base.parsers import Endpoint
from obud.base.token_bucket import TokenBucket
from obud.base.units import SECOND
from obud.pki import messages
from obud.pki.membership import NAME
from obud.pki.messages import MAX_BODY, Refusal
from obud.protocol.wire import crypto

ADDRESS_HZ = 200
"""Requests a second from one address, which may be a whole fleet's."""
REFUSAL_COST = 10
"""A refused request counts as this many."""
VEHICLE_HZ, VEHICLE_BURST_S = 2, 60
"""For one vehicle. Each 10 kB of a body counts as one more request, up to half a burst."""
MAX_TRACKED = 10_000
WORKERS = 2
MAX_CONNECTIONS, LIFE_S = 128, 120
METRICS_SHARE = 0.1
"""Of the time, for all scrapers together. A large fleet takes a while to read."""
_FAULT = b"the authority has a fault; see its log\n"
_BYTES = "application/octet-stream"

T = TypeVar("T")


def listeners(endpoint: Endpoint | None, flag: str) -> list[socket.socket]:
    try:
        return listen(endpoint, flag) if endpoint else []
    except AddressMissing as error:
        raise ObudError(f"{error}; choose another {flag}") from error


class Service:
    """Authenticates requests, limits their rate, and hands them to the registrar."""

    def __init__(self, registrar: Registrar) -> None:
        self._registrar, authority = registrar, registrar.authority
        self._handlers: dict[str, Callable[[SignedRequest], bytes]] = {
            "join": registrar.join,
            "hello": registrar.hello,
            "pseudonyms": registrar.pseudonyms,
            "evidence": registrar.evidence,
            "list": registrar.take_back,
        }
        self._context, certificate = tls.new_identity()
        self._identity = crypto.sign(
            authority.key, messages.IDENTITY, messages.digest_of(certificate)
        )
        self._addresses: Cache[str, TokenBucket] = Cache(MAX_TRACKED)
        self._vehicles: Cache[str, TokenBucket] = Cache(MAX_TRACKED)
        self._workers = ThreadPoolExecutor(WORKERS)
        self._large_bodies = asyncio.Semaphore(WORKERS)
        self._answered: Counter[int] = Counter()
        self._exporter = Exporter(self._collect, CollectorRegistry())
        self._metrics: list[Metric] = []
        self._reading_metrics, self._metrics_time = asyncio.Lock(), TokenBucket(METRICS_SHARE, 0)

    def run(self, listeners: list[socket.socket], metrics: list[socket.socket]) -> None:
        run_until_signal(self._serve(listeners, metrics))

    async def _serve(self, listeners: list[socket.socket], metrics: list[socket.socket]) -> None:
        await self._work(lambda: self._registrar.newest_list(clock.now()))
        await self._work(lambda: invitations.forget_old(self._registrar.authority, clock.now()))
        secure = HttpServer(self._answer, MAX_CONNECTIONS, LIFE_S, False, self._context)
        plain = HttpServer(self._answer_metrics, MAX_CONNECTIONS, LIFE_S)
        log.info("serving", on=", ".join(str(each.getsockname()) for each in listeners))
        await asyncio.gather(secure.serve(listeners), plain.serve(metrics))

    async def _work(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._workers, work)

    async def _answer(self, request: Request) -> Response:
        address = request.address
        allowance = _allowance(self._addresses, address, ADDRESS_HZ, 2)
        try:
            if not allowance.spend(1, clock.monotonic()):
                raise Refusal(429, "too many requests from this address; wait a moment")
            response = await self._route(request)
        except Refusal as refusal:
            if refusal.status != 429 and not allowance.spend(REFUSAL_COST, clock.monotonic()):
                refusal = Refusal(429, "too many refused requests from this address; wait a moment")
            log.info(f"refused: {refusal}", address=address)
            response = Response(f"{refusal}\n".encode(), status=refusal.status)
        except (ObudError, OSError) as error:
            log.error(f"cannot answer: {error}")
            response = Response(_FAULT, status=503)
        except Exception as error:
            log.error("a fault in obud; please report it", exc_info=error)
            response = Response(_FAULT, status=500)
        self._answered[response.status] += 1
        return response

    async def _route(self, request: Request) -> Response:
        if request.method == "GET" and request.path == "/v1/challenge":
            challenge = request.notes["challenge"] = secrets.token_bytes(16)
            return Response(cbor2.dumps([self._identity, challenge]), _BYTES)
        if request.path == "/metrics" and _is_local(request.address):
            return await self._answer_metrics(request)
        kind, size = request.path.removeprefix("/v1/"), request.length
        if (size or 0) > (limit := MAX_BODY.get(kind, 256)):
            raise Refusal(413, f"the request is too large: it may hold {limit} bytes")
        if request.method != "POST" or kind not in MAX_BODY:
            raise Refusal(404, "this is an obud authority; call it with 'obud join' or 'obud sync'")
        if size is None:
            raise Refusal(411, "the request must state its length")
        name, key, digest = self._authenticate(request, kind)
        if kind != "join":
            await self._work(lambda: self._registrar.member(name, key))
            cost = min(1 + size // 10_000, VEHICLE_HZ * VEHICLE_BURST_S // 2)
            allowance = _allowance(self._vehicles, name, VEHICLE_HZ, VEHICLE_BURST_S)
            if not allowance.spend(cost, clock.monotonic()):
                raise Refusal(429, f"too many requests from {name}; wait a moment")
        if size <= MAX_BODY["pseudonyms"]:
            return await self._handle(request, kind, name, key, digest)
        async with self._large_bodies:
            return await self._handle(request, kind, name, key, digest)

    def _authenticate(self, request: Request, kind: str) -> tuple[str, bytes, bytes]:
        """The name, key and body's digest that the headers give, if their signature is valid."""
        name, expected = request.headers.get("obud-vehicle", ""), (16, 32, 32, 64)
        try:
            parts = [bytes.fromhex(each) for each in request.headers["obud-signature"].split()]
        except (KeyError, ValueError):
            parts = []
        if tuple(map(len, parts)) != expected or not NAME.fullmatch(name):
            raise Refusal(401, "the request is not signed by a vehicle")
        challenge, key, digest, signature = parts
        if request.notes.pop("challenge", None) != challenge:
            raise Refusal(401, "the request is a replay: its challenge is used, or was not for it")
        terms = messages.request_terms(challenge, kind, name, digest)
        if not crypto.verify(key, messages.REQUEST, terms, signature):
            raise Refusal(401, "the request's signature is wrong")
        return name, key, digest

    async def _handle(
        self, request: Request, kind: str, name: str, key: bytes, digest: bytes
    ) -> Response:
        body = await request.body()
        if messages.digest_of(body) != digest:
            raise Refusal(401, "the request's body is not the one that was signed")
        signed = SignedRequest(name, key, body, clock.now())
        return Response(await self._work(lambda: self._handlers[kind](signed)), _BYTES)

    async def _answer_metrics(self, request: Request) -> Response:
        if request.path not in ("/metrics", "/"):
            return NOT_FOUND
        async with self._reading_metrics:
            if not self._metrics_time.wait_s(clock.monotonic()):
                await self._work(self._read_metrics)
        return self._exporter.scrape()

    def _read_metrics(self) -> None:
        began = clock.monotonic()
        self._metrics = list(overview.metrics(self._registrar.authority))
        self._metrics_time.borrow((clock.monotonic() - began) / SECOND, began)

    def _collect(self) -> list[Metric]:
        answered = metric("authority_requests_total", "By HTTP status.", self._answered, "status")
        return [*self._metrics, answered]


def _allowance(table: Cache[str, TokenBucket], name: str, hz: int, burst_s: int) -> TokenBucket:
    if name not in table:
        table.put(name, TokenBucket(hz, burst_s))
    return table[name]


def _is_local(address: str) -> bool:
    try:
        return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False

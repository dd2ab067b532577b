"""The authority as an HTTPS service.

A connection counts in one pool at a time: new, greeted, a vehicle's, or uploading. A full pool
closes its own oldest, so strangers never push a vehicle out, and nobody waits for a stalled client.
"""

import asyncio
import ipaddress
import re
import socket
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from typing import TypeVar

import cbor2
from prometheus_client import CollectorRegistry
from prometheus_client.core import Metric

from obud import __version__
from obud.authority.service import exports, gate, tls, troubles
from obud.authority.service.registrar import Registrar, SignedRequest
from obud.authority.service.upkeep import KEEP_DAYS, Upkeep
from obud.base import clock
from obud.base.errors import ObudError
from obud.base.http import NOT_FOUND, AddressMissing, HttpServer, Request, Response, listen
from obud.base.logs import log
from obud.base.loop import TaskPool, run_until_signal
from obud.base.metrics import Exporter, metric
from obud.base.parsers import Endpoint
from obud.base.token_bucket import TokenBucket
from obud.base.units import SECOND
from obud.linux.process import allow_many_files
from obud.pki import messages
from obud.pki.messages import MAX_BODY, SLOWEST_BYTES_PER_S, Refusal
from obud.protocol.wire import crypto

MAX_CONNECTIONS, LIFE_S = 256, 120
"""Unknown callers get this many new connections, and as many with a challenge.

Each lasts LIFE_S. A vehicle's may be idle that long.
"""
MAX_HELD, MAX_HELD_EACH = 4096, 4
MAX_UPLOADS = 4
"""How many large lists may be uploaded at once. A vehicle may upload one."""
WORKERS = 2
"""Threads for the routine calls, and as many for what writes."""
WATCH_S = 0.5
METRICS_SHARE = 0.1
"""The share of our time for all scrapers together. A large fleet takes a while to read."""
_CAUSES = {troubles.DISK: "cannot write to its disk", troubles.RECORDS: "cannot read its records"}
_BYTES = "application/octet-stream"
_WAIT = re.compile(r"/v1/wait/([0-9]{1,4})")

T = TypeVar("T")


def listeners(endpoint: Endpoint | None, flag: str) -> list[socket.socket]:
    try:
        return listen(endpoint, flag) if endpoint else []
    except AddressMissing as error:
        raise ObudError(f"{error}; choose another {flag}") from error


class Service:
    """Takes requests through the gate to the registrar, and tells vehicles of each new list."""

    def __init__(self, registrar: Registrar, keep_days: int = KEEP_DAYS) -> None:
        self._registrar, self._upkeep = registrar, Upkeep(registrar, keep_days)
        self._context, certificate = tls.new_identity()
        digest = messages.digest_of(certificate)
        self._identity = crypto.sign(registrar.authority.key, messages.IDENTITY, digest)
        self._allowances = gate.Allowances()
        self._greeted, self._held = TaskPool(MAX_CONNECTIONS), TaskPool(MAX_HELD, MAX_HELD_EACH)
        self._uploads = TaskPool(MAX_UPLOADS, 1)
        self._readers, self._writers = ThreadPoolExecutor(WORKERS), ThreadPoolExecutor(WORKERS)
        self._side = {kind: ThreadPoolExecutor(1) for kind in ("health", "record")}
        """These wait for the disk too, and no list or renewal may wait for them."""
        self._newest, self._news, self._waiting = b"", asyncio.Event(), 0
        self._answered: Counter[int] = Counter()
        self._exporter = Exporter(self._collect, CollectorRegistry())
        self._metrics: list[Metric] = []
        self._reading_metrics, self._metrics_time = asyncio.Lock(), TokenBucket(METRICS_SHARE, 0)

    def run(self, listeners: list[socket.socket], metrics: list[socket.socket]) -> None:
        allow_many_files()
        run_until_signal(self._serve(listeners, metrics))
        with self._registrar.troubles.noted():
            self._upkeep.save()

    async def _serve(self, listeners: list[socket.socket], metrics: list[socket.socket]) -> None:
        await self._look_for_news()
        secure = HttpServer(self._answer, MAX_CONNECTIONS, LIFE_S, False, self._context)
        plain = HttpServer(self._answer_metrics, life_s=LIFE_S)
        log.info("serving", on=", ".join(str(each.getsockname()) for each in listeners))
        await asyncio.gather(
            secure.serve(listeners), plain.serve(metrics), self._watch(), self._keep_up()
        )

    async def _in(self, threads: ThreadPoolExecutor, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(threads, work)

    async def _keep_up(self) -> None:
        while True:
            try:
                await self._in(self._writers, lambda: self._upkeep.tick(clock.now()))
            except Exception as error:
                log.error("a fault in obud; please report it", exc_info=error)
            await asyncio.sleep(1)

    async def _watch(self) -> None:
        """Other programs revoke too."""
        while True:
            await asyncio.sleep(WATCH_S)
            await self._look_for_news()

    async def _look_for_news(self) -> None:
        def newest(registrar: Registrar = self._registrar) -> bytes:
            # With nobody waiting, a new list waits for the first caller, and its vote on the time.
            with suppress(Refusal), registrar.troubles.noted():
                if not self._waiting and (last := registrar.authority.lists.newest()):
                    return last.digest
                return registrar.newest_list(registrar.time(clock.now())).digest
            return self._newest

        if (digest := await self._in(self._readers, newest)) != self._newest:
            self._news.set()
            self._newest, self._news = digest, asyncio.Event()

    async def _answer(self, request: Request) -> Response:
        visit = request.notes.setdefault("visit", gate.Visit())
        try:
            visit.count()
            response = await self._route(request, visit)
        except Refusal as refusal:
            log.info(f"refused: {refusal}", address=request.address)
            response = Response(f"{refusal}\n".encode(), status=refusal.status)
            if visit.unsigned > gate.FREE_REQUESTS:
                await asyncio.sleep(1)
                response = response._replace(last=True)
        except ConnectionError:
            raise
        except (ObudError, OSError) as error:
            self._registrar.troubles.note(error)
            log.error(f"cannot answer: {error}")
            cause = _CAUSES[troubles.kind_of(error)]
            response = Response(f"it {cause}; see its log\n".encode(), status=503)
        except Exception as error:
            log.error("a fault in obud; please report it", exc_info=error)
            response = Response(b"the authority has a fault; see its log\n", status=500)
        self._answered[response.status] += 1
        return response

    async def _route(self, request: Request, visit: gate.Visit) -> Response:
        if request.method == "GET" and request.path == "/v1/challenge":
            if not visit.is_vehicle:
                request.move_to(self._greeted, request.address)
            body = cbor2.dumps([self._identity, visit.new_challenge()])
            return Response(body, _BYTES, headers={messages.VERSION_HEADER: str(messages.VERSION)})
        if request.method == "GET" and (asked := _WAIT.fullmatch(request.path)):
            return await self._wait(request, visit, min(int(asked[1]), messages.MAX_WAIT_S))
        if request.path == "/metrics" and _is_local(request.address):
            visit.unsigned = 0
            return await self._answer_metrics(request)
        kind = gate.kind_of(request.method, request.path, request.length)
        signer, size = visit.signer(kind, request.headers), request.length or 0
        routine = kind in ("hello", "call")
        if kind != "join" and await self._in(self._readers, partial(self._knows, signer, routine)):
            visit.unsigned, visit.is_vehicle = 0, True
            self._allowances.charge(signer, size, clock.monotonic(), kind == "record")
            large = size > MAX_BODY["pseudonyms"]
            request.move_to(self._uploads if large else self._held, signer.name)
            request.allow(LIFE_S + size / SLOWEST_BYTES_PER_S)
        signer.check(body := await request.body())
        if visit.is_vehicle:
            request.move_to(self._held, signer.name)
        if kind == "call":
            visit.caller, visit.list_seen = signer, self._newest
        signed = SignedRequest(*signer[:2], body, clock.now(), gate.clock_of(request.headers))
        threads = self._readers if routine else self._side.get(kind, self._writers)
        answer = await self._in(threads, partial(self._registrar.answer, kind, signed))
        if visit.is_vehicle:
            request.allow(LIFE_S + len(answer) / SLOWEST_BYTES_PER_S)
        return Response(answer, _BYTES)

    def _knows(self, signer: gate.Signer, routine: bool) -> bool:
        """Refuses a stranger. If the record is damaged, a routine call goes on as a stranger's."""
        with self._registrar.troubles.noted() if routine else nullcontext():
            return bool(self._registrar.member(signer.name, signer.key))
        return False

    async def _wait(self, request: Request, visit: gate.Visit, seconds: int) -> Response:
        """200 as soon as there is a newer list than at the last call, and else 204."""
        if visit.caller is None:
            raise Refusal(401, "only a vehicle that has called on this connection may wait")
        if visit.is_vehicle:
            visit.unsigned = 0
            self._allowances.charge(visit.caller, 0, clock.monotonic())
            request.allow(seconds + LIFE_S)
            now_s = self._registrar.time(clock.now()).likely_s
            self._registrar.contacts.still_there(visit.caller.name, now_s)
        self._waiting += 1
        try:
            async with asyncio.timeout(seconds):
                while self._newest == visit.list_seen:
                    await self._news.wait()
        except TimeoutError:
            return Response(b"", status=204)
        finally:
            self._waiting -= 1
        return Response(b"")

    async def _answer_metrics(self, request: Request) -> Response:
        if request.path not in ("/metrics", "/"):
            return NOT_FOUND
        async with self._reading_metrics:
            if not self._metrics_time.wait_s(clock.monotonic()):
                await self._in(self._readers, self._read_metrics)
        return self._exporter.scrape()

    def _read_metrics(self) -> None:
        began, registrar = clock.monotonic(), self._registrar
        now_s = registrar.time(clock.now()).likely_s
        with registrar.troubles.noted():
            called = registrar.contacts.latest()
            self._metrics = list(exports.metrics(registrar.authority, now_s, called))
        self._metrics_time.borrow((clock.monotonic() - began) / SECOND, began)

    def _collect(self) -> list[Metric]:
        kinds = troubles.CLOCK, troubles.DISK, troubles.RECORDS
        problems = {kind: self._registrar.troubles.lasts(kind) for kind in kinds}
        return [
            *self._metrics,
            metric("authority_info", "Always 1.", __version__, "version"),
            metric("authority_problem", "1 while the problem lasts.", problems, "problem"),
            metric("authority_requests_total", "By HTTP status.", self._answered, "status"),
        ]


def _is_local(address: str) -> bool:
    try:
        return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False

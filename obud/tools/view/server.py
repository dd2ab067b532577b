"""Polls a daemon, and serves its state and the page on 127.0.0.1."""

import asyncio
import json
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from importlib.resources import files
from pathlib import Path

from obud.client import AsyncClient, Beacon, Retracted
from obud.client.connection import Connection, DaemonError
from obud.daemon.control.messages import Message
from obud.daemon.monitoring.http import NOT_FOUND, HttpServer, Response
from obud.daemon.settings.parsers import Endpoint
from obud.its.schema import kind_of
from obud.protocol.bounds import NEIGHBORS, Cache
from obud.protocol.reasons import Drop
from obud.tools.payloads import Decoder, headline

DEFAULT_PORT = 8747
POLL_S = 0.1
HISTORY_S = 60
ALERT_S = 5
FLOOD_PER_S = 100
"""Datagrams a second that are not accepted. The alert rule has the same threshold."""
_HARMLESS = (Drop.OWN, Drop.SIMULATED_LOSS, Drop.OUT_OF_RANGE)

_PAGES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def sample_between(before: Message, after: Message, elapsed_s: float) -> Message:
    """Rates from two status replies of one daemon."""
    received = after["received"] - before["received"]
    accepted = sum(after["accepted"].values()) - sum(before["accepted"].values())
    harmless = sum(after["dropped"][reason] - before["dropped"][reason] for reason in _HARMLESS)
    waited_ms = (after["waited_s"] - before["waited_s"]) * 1000
    return {
        "incoming": received / elapsed_s,
        "unwanted": max(received - accepted - harmless, 0) / elapsed_s,
        "queue": sum(after["queued"].values()),
        "wait_ms": waited_ms / accepted if accepted else None,
    }


class View:
    def __init__(self, control: Path, warn: Callable[[str], None]) -> None:
        self._control, self._decoder = control, Decoder(warn)
        self._alerts: Cache[str, Beacon] = Cache(NEIGHBORS)
        """Each pseudonym's last DENM. One beacon alone is too brief to be read."""
        self._state: Message = {"error": "connecting to the daemon"}
        self._history: deque[Message | None] = deque([None] * HISTORY_S, HISTORY_S)
        """A sample a second, or None while the daemon was away."""

    async def serve(self, port: int, ready: Callable[[str], None]) -> None:
        server = HttpServer(self._respond)
        await server.start(Endpoint("127.0.0.1", port), "--port")
        ready(f"http://127.0.0.1:{port}/")
        alerts = asyncio.create_task(self._note_alerts())
        with closing(server), ExitStack() as stack:
            stack.callback(alerts.cancel)
            while True:
                try:
                    await self._follow()
                except DaemonError as error:
                    self._state = {"error": str(error)}
                self._history.append(None)
                await asyncio.sleep(1)

    async def _follow(self) -> None:
        with await asyncio.to_thread(Connection, self._control) as daemon:
            before, before_at = None, 0.0
            while True:
                status = await asyncio.to_thread(daemon.request, "status")
                now = time.monotonic()
                if before is None or now - before_at >= 1:
                    self._history.append(before and sample_between(before, status, now - before_at))
                    before, before_at = status, now
                neighbors = await asyncio.to_thread(self._neighbors, daemon)
                self._state = {"status": status, "neighbors": neighbors}
                await asyncio.sleep(POLL_S)

    async def _note_alerts(self) -> None:
        while True:
            with suppress(DaemonError):
                async with AsyncClient(self._control) as daemon:
                    async for event in daemon.events():
                        if isinstance(event, Beacon) and kind_of(event.payload) == "denm":
                            self._alerts.put(event.pseudonym, event)
                        elif isinstance(event, Retracted):
                            self._alerts.pop(event.pseudonym, None)
            await asyncio.sleep(1)

    def _neighbors(self, daemon: Connection) -> list[Message]:
        rows: list[Message] = daemon.request("neighbors")["neighbors"]
        for row in rows:
            alert = self._alerts.get(row["pseudonym"])
            if alert and alert.payload and row["time"] - alert.time < ALERT_S:
                row.update(payload=alert.payload.hex(), urgent=True)
            if message := self._decoder.extend(row).get("message"):
                row["headline"] = headline(message)
        return rows

    def _respond(self, path: str, host: str) -> Response:
        # Another site could point its own name at this address, and so read where the vehicle is.
        if host.partition(":")[0] not in ("127.0.0.1", "localhost"):
            return Response(b"open this page as 127.0.0.1 or localhost\n", status=403)
        if path == "/state":
            history = list(self._history)
            flood = all(each and each["unwanted"] > FLOOD_PER_S for each in history[-2:])
            body = json.dumps({**self._state, "history": history, "flood": flood}).encode()
            return Response(body, "application/json", headers=_HEADERS)
        if path not in _PAGES:
            return NOT_FOUND
        name, kind = _PAGES[path]
        page = files(__package__).joinpath(name).read_bytes()
        return Response(page, f"{kind}; charset=utf-8", headers=_HEADERS)

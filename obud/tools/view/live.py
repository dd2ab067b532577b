import asyncio
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from obud.api.messages import Json
from obud.base.cache import Cache
from obud.client import AsyncClient, Beacon, Retracted
from obud.client.connection import Connection, DaemonError
from obud.protocol.bounds import NEIGHBORS
from obud.protocol.wire.beacon import is_denm
from obud.tools.headlines import Decoder
from obud.tools.load import sample_between
from obud.tools.view.scene import HISTORY_S, Alert, Scene, described

POLL_S = 0.1


class LiveScene(Scene):
    """The map's state, from a running daemon."""

    def __init__(self, control: Path, decoder: Decoder) -> None:
        self._control, self._decoder = control, decoder
        self._alerts: Cache[str, Alert] = Cache(NEIGHBORS)
        self._state: Json = {"error": "connecting to the daemon"}
        self._history: deque[Json | None] = deque([None] * HISTORY_S, HISTORY_S)

    def state(self, position_s: float) -> Json:
        return {**self._state, "history": list(self._history)}

    async def run(self) -> None:
        alerts = asyncio.create_task(self._note_alerts())
        try:
            while True:
                try:
                    await self._follow()
                except DaemonError as error:
                    self._state = {"error": str(error)}
                self._history.append(None)
                await asyncio.sleep(1)
        finally:
            alerts.cancel()

    async def _follow(self) -> None:
        with await asyncio.to_thread(Connection, self._control) as daemon:
            before, before_at = None, 0.0
            while True:
                status = await asyncio.to_thread(daemon.status)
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
                        if isinstance(event, Beacon) and is_denm(event.payload):
                            alert = Alert(event.time, event.payload or b"")
                            self._alerts.put(event.pseudonym, alert)
                        elif isinstance(event, Retracted):
                            self._alerts.pop(event.pseudonym, None)
            await asyncio.sleep(1)

    def _neighbors(self, daemon: Connection) -> list[Json]:
        return described(daemon.request("neighbors")["neighbors"], self._alerts, self._decoder)

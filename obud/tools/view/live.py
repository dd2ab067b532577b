import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from obud.api.messages import Json
from obud.client import AsyncClient, Beacon, DriverWarning, Retracted
from obud.client.connection import Connection, DaemonError
from obud.tools.headlines import Decoder
from obud.tools.load import sample_between
from obud.tools.view.scene import HISTORY_S, SHOWN_S, Flashes, Scene, described

POLL_S = 0.1
MOST_WARNINGS = 64


class LiveScene(Scene):
    """The map's state, from a running daemon."""

    def __init__(self, control: Path, decoder: Decoder) -> None:
        self._control, self._decoder = control, decoder
        self._flashes = Flashes()
        self._warnings: deque[tuple[float, DriverWarning]] = deque(maxlen=MOST_WARNINGS)
        self._state: Json = {"error": "connecting to the daemon"}
        self._history: deque[Json | None] = deque([None] * HISTORY_S, HISTORY_S)

    def state(self, position_s: float, vehicle: int = 0) -> Json:
        warnings = [asdict(each) for at, each in self._warnings if time.monotonic() - at < SHOWN_S]
        return {**self._state, "warnings": warnings, "history": list(self._history)}

    async def run(self) -> None:
        noting = asyncio.gather(*map(self._keep_up, (self._note_flashes, self._note_warnings)))
        try:
            while True:
                try:
                    await self._follow()
                except DaemonError as error:
                    self._state = {"error": str(error)}
                self._history.append(None)
                await asyncio.sleep(1)
        finally:
            noting.cancel()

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

    async def _keep_up(self, note: Callable[[AsyncClient], Awaitable[None]]) -> None:
        while True:
            with suppress(DaemonError):
                async with AsyncClient(self._control) as daemon:
                    await note(daemon)
            await asyncio.sleep(1)

    async def _note_flashes(self, daemon: AsyncClient) -> None:
        async for event in daemon.events():
            if isinstance(event, Beacon) and event.urgent:
                self._flashes.note(event)
            elif isinstance(event, Retracted):
                self._flashes.forget(event.pseudonym)

    async def _note_warnings(self, daemon: AsyncClient) -> None:
        async for warning in daemon.warnings():
            self._warnings.append((time.monotonic(), warning))

    def _neighbors(self, daemon: Connection) -> list[Json]:
        return described(daemon.request("neighbors")["neighbors"], self._flashes, self._decoder)

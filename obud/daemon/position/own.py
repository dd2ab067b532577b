import asyncio
import time

from obud.api.messages import STATUS_LIFE_S
from obud.base.logs import log
from obud.daemon.monitoring.health import Health
from obud.daemon.position.gpsd import Gpsd
from obud.daemon.position.source import Fixed, Playback, PositionSource
from obud.protocol.wire.status import Status
from obud.settings.table import Settings
from obud.tracks.process import read_apart
from obud.tracks.reader import read_track
from obud.tracks.track import Track


def _log_columns(used: str) -> None:
    log.info(f"track: {used}")


def open_source(settings: Settings, health: Health, on_air: bool = False) -> PositionSource:
    if settings.gpsd:
        return Gpsd(settings.gpsd, health)
    if settings.track and on_air:
        return Playback(read_apart(settings.track, log.warning, _log_columns))
    if settings.track:
        return Playback(Track(read_track(settings.track, log.warning, _log_columns)))
    return Fixed(Status(*settings.position or ()))


class OwnStatus:
    """Our own status: from the position source, unless an application has set it."""

    def __init__(self, source: PositionSource) -> None:
        self._source, self._changed = source, asyncio.Event()
        self._fields: dict[str, float | None] = {}
        self._fields_until = 0.0
        self._fallback, self._fallback_at = Status(), 0.0

    def status(self, ago_s: float = 0) -> Status:
        status = self._source.status(ago_s)
        if status.lat is None and (age_s := time.monotonic() - self._fallback_at) < STATUS_LIFE_S:
            status = self._fallback.after(age_s - ago_s)
        return status._replace(**self._fields) if self.overlaid else status

    @property
    def overlaid(self) -> bool:
        """Whether an application's values stand in the status."""
        return bool(self._fields) and time.monotonic() < self._fields_until

    def overlay(self, fields: dict[str, float | None]) -> None:
        self._fields, self._fields_until = fields, time.monotonic() + STATUS_LIFE_S

    def fall_back_on(self, status: Status) -> None:
        """A fix from an application, for when the source has none."""
        self._fallback, self._fallback_at = status, time.monotonic()

    def switch_to(self, source: PositionSource) -> None:
        self._source = source
        self._changed.set()

    async def run(self) -> None:
        while True:
            self._changed.clear()
            async with asyncio.TaskGroup() as tasks:
                following = tasks.create_task(self._source.run())
                await self._changed.wait()
                following.cancel()

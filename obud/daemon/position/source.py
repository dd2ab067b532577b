"""What every source of position offers, and the two that need nothing from outside."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from obud.protocol.wire.status import Status
from obud.tracks.track import Track

LOOK_S = 0.05
"""A track is looked at this often, for an emergency."""


class PositionSource(ABC):
    """Tells where this vehicle is, and how it moves."""

    def __init__(self) -> None:
        self.on_fix: Callable[[float, Status], None] = lambda *_: None
        """It is told of each measurement as that comes, with its time on the monotonic clock."""

    @abstractmethod
    def status(self, ago_s: float = 0) -> Status:
        """Our status as it was `ago_s` ago, such as at the start of a beacon's slot."""

    async def run(self) -> None:
        """Whatever the source must do in the background."""
        return


class Fixed(PositionSource):
    """Stays in one place."""

    def __init__(self, status: Status) -> None:
        super().__init__()
        self._status = status

    def status(self, ago_s: float = 0) -> Status:
        return self._status


class Playback(PositionSource):
    """Drives along a track, from the moment that it is made."""

    def __init__(self, track: Track) -> None:
        super().__init__()
        self._track, self._began = track, time.monotonic()

    def status(self, ago_s: float = 0) -> Status:
        return self._track.at(max(time.monotonic() - ago_s - self._began, 0))

    async def run(self) -> None:
        while True:
            await asyncio.sleep(LOOK_S)
            now = time.monotonic()
            self.on_fix(now, self._track.at(now - self._began))

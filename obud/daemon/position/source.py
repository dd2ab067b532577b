"""What every source of position offers, and the two that need nothing from outside."""

import time
from abc import ABC, abstractmethod

from obud.protocol.wire.status import Status
from obud.tracks.track import Track


class PositionSource(ABC):
    """Tells where this vehicle is, and how it moves."""

    @abstractmethod
    def status(self, ago_s: float = 0) -> Status:
        """At the present, or as long ago as a beacon's slot began."""

    async def run(self) -> None:
        """Whatever the source must do in the background."""
        return


class Fixed(PositionSource):
    """Stays in one place."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def status(self, ago_s: float = 0) -> Status:
        return self._status


class Playback(PositionSource):
    """Drives along a track, from the moment that it is made."""

    def __init__(self, track: Track) -> None:
        self._track, self._began = track, time.monotonic()

    def status(self, ago_s: float = 0) -> Status:
        return self._track.at(max(time.monotonic() - ago_s - self._began, 0))

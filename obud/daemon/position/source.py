"""What every source of position offers."""

from abc import ABC, abstractmethod

from obud.protocol.wire.status import Status


class Source(ABC):
    @abstractmethod
    def status(self, ago_s: float = 0) -> Status:
        """At the present, or as long ago as a beacon's slot began."""

    async def run(self) -> None:
        """Whatever the source must do in the background."""
        return


class Fixed(Source):
    def __init__(self, status: Status) -> None:
        self._status = status

    def status(self, ago_s: float = 0) -> Status:
        return self._status

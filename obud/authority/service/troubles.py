"""What is wrong with the service itself, for its log and its metrics."""

from collections.abc import Iterator
from contextlib import contextmanager

from obud.authority.database import Busy
from obud.base.logs import log
from obud.linux import time_service
from obud.pki.store import CannotWrite, StoreError

CLOCK, DISK, RECORDS = "clock", "disk", "records"
LASTS_S = 45
"""A trouble ends once it has not been met for this long."""


def kind_of(error: Exception) -> str:
    return DISK if isinstance(error, CannotWrite | OSError) else RECORDS


class Troubles:
    """Each is logged when it starts."""

    def __init__(self) -> None:
        self._met_at_s: dict[str, float] = {}

    def report(self, kind: str, message: str) -> None:
        if not self.lasts(kind):
            log.warning(message, problem=kind)
        self._met_at_s[kind] = time_service.uptime_s()

    def clear(self, kind: str) -> None:
        if self._met_at_s.pop(kind, None) is not None:
            log.info("recovered", problem=kind)

    def lasts(self, kind: str) -> bool:
        met_at_s = self._met_at_s.get(kind)
        return met_at_s is not None and time_service.uptime_s() - met_at_s < LASTS_S

    def note(self, error: Exception) -> None:
        if not isinstance(error, Busy):
            self.report(kind_of(error), str(error))

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Note a fault of the disk or the records in this block, and go on after it."""
        try:
            yield
        except (StoreError, OSError) as error:
            self.note(error)

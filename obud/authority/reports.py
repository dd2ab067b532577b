"""Each vehicle's last report on its health, with the changes that it has told of."""

from pathlib import Path
from typing import NamedTuple

from obud.pki import health, store
from obud.pki.health import REPORT, HealthReport
from obud.pki.held import Held

HEALTH_FOLDER = "health"
HEALTH = store.Format("health report", (int, REPORT), "delete it", private=True)


class Received(NamedTuple):
    """A report, and when it came. Its `changes` include those of earlier ones."""

    time_s: int
    report: HealthReport


class Reports:
    """A file for each vehicle. One that is damaged counts as none, and the next report mends it."""

    def __init__(self, authority: Path) -> None:
        self._folder = authority / HEALTH_FOLDER
        self._held: dict[str, Held[Received]] = {}

    def _of(self, name: str) -> Held[Received]:
        path = self._folder / name

        def read() -> Received:
            time_s, fields = HEALTH.read(path)
            return Received(time_s, HealthReport.of(fields))

        def write(received: Received) -> None:
            store.make_folder(self._folder)
            HEALTH.write(path, received, replace=True)

        return self._held.setdefault(name, Held(path, read, write))

    def last(self, name: str) -> Received | None:
        return self._of(name).get()

    def take(self, name: str, report: HealthReport, now_s: int) -> None:
        """Store a vehicle's report.

        If the disk fails, this raises, and the report is kept in memory.
        """
        before = last.report.changes if (last := self.last(name)) else []
        changes = [*before, *(each for each in report.changes if each not in before)]
        held = self._of(name)
        held.put(Received(now_s, report._replace(changes=changes[-health.MOST_CHANGES :])))
        if held.fault:
            raise held.fault

    def forget(self, name: str) -> None:
        (self._folder / name).unlink(missing_ok=True)

"""What `sync` has seen of its daemon, kept until the authority has it.

Invariant: the counters only grow, across restarts of the daemon, of `sync` and of the board. So a
report that is lost or repeated changes no total.
"""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import cbor2

from obud.base import clock
from obud.base.logs import log
from obud.base.text import Note
from obud.base.token_bucket import TokenBucket
from obud.base.units import SECOND
from obud.client.connection import Connection, DaemonError
from obud.fleet.session import Session, Unreachable
from obud.its.station_types import ROADSIDE_UNIT
from obud.linux import time_service
from obud.pki import health, store
from obud.pki.health import CHANGE, COUNTERS, DOWN, GAUGES, OK, Change, HealthReport
from obud.pki.messages import LATE_S, silence_s

LOGBOOK_FILE = "logbook"
_COUNTS = [(str, int)]
LOGBOOK = store.Format("logbook", (_COUNTS, _COUNTS, _COUNTS, [CHANGE]), "delete it", private=True)
"""The totals; the daemon's last counters; the seconds of each trouble; the changes not yet told."""
LOOK_S, LOOKS, RECENT_LOOKS = 2, 3, 10
"""A change counts once so many looks in a row have seen it, so a restart is no news. Trouble also
counts if so many of the recent ones saw some, so a daemon that keeps crashing is not `ok`."""
REPORT_S, REPORT_CALLS = 180, 18
"""Seconds between reports while nothing changes, or so many times `--every` if that is less."""
URGENT_EVERY_S, URGENT_BURST = 1200, 10
"""Changes that are told at once. More wait for the next report, so a flapping car costs little."""


def _total(value: object) -> int | None:
    """A count, or the sum of a table of counts."""
    if isinstance(value, dict):
        return sum(filter(None, map(_total, value.values())))
    return value if type(value) is int and 0 <= value < 2**53 else None


class Logbook:
    """One thread calls `observe`, and another `tell`.

    `every_s` is as `sync --every`. `more` gives the fields of `sync` itself: problems and gauges.
    """

    def __init__(
        self, state: Path, every_s: float, more: Callable[[], Mapping[str, Any]] = dict
    ) -> None:
        self._path, self._every_s, self._more = state / LOGBOOK_FILE, every_s, more
        self._lock, self._saving = threading.Lock(), threading.Lock()
        self._report_s = min(REPORT_CALLS * every_s, REPORT_S)
        stored: Any = [], [], [], []
        with suppress(store.StoreError):
            stored = LOGBOOK.read(self._path)
        self._totals, self._last, self._trouble_s = (Counter[str](dict(e)) for e in stored[:3])
        self._changes = health.changes_of(stored[3])
        self._now: Change | None = None
        self._looks: deque[Change] = deque(maxlen=RECENT_LOOKS)
        self._status: Mapping[str, Any] = {}
        self._gauges: dict[str, int] = {}
        self._unknown_gauges = set(GAUGES)
        """Each is told at once when it is first known, as when a recorder starts after `sync`."""
        self._looked_at_s = self._saved_at_s = time_service.uptime_s()
        self._told_at_s = -float("inf")
        self._haste = TokenBucket(1 / URGENT_EVERY_S, URGENT_BURST * URGENT_EVERY_S)
        self.is_urgent = False

    def look(self, control: Path, warn: Note, at_once: bool = False) -> None:
        """Ask the daemon. It may take seconds to find that one hangs."""
        try:
            with Connection(control) as daemon:
                status = daemon.request("status")
        except DaemonError as error:
            if self.observe(None, at_once):
                warn(f"{error}; reporting it as down")
        else:
            self.observe(status, at_once)

    def watch(self, control: Path) -> None:
        while True:
            self.look(control, log.warning)
            time.sleep(min(self._every_s, LOOK_S))

    def observe(self, status: Mapping[str, Any] | None, at_once: bool = False) -> bool:
        """Note the daemon's status, or None if it does not answer.

        Returns whether the health has changed.
        """
        more, uptime_s = self._more(), time_service.uptime_s()
        problems = health.problems_of(
            [*(status or {}).get("problems", ()), *more.get("problems", ())]
        )
        seen = Change(clock.now() // SECOND, str(status["health"]) if status else DOWN, problems)
        with self._lock:
            self._count(status, seen, int(uptime_s) - int(self._looked_at_s))
            self._looked_at_s, self._status = uptime_s, status or self._status
            gauges = {name: _total({**(status or {}), **more}.get(name)) for name in GAUGES}
            self._gauges = {name: each for name, each in gauges.items() if each is not None}
            self.is_urgent |= not self._unknown_gauges.isdisjoint(self._gauges)
            self._unknown_gauges.difference_update(self._gauges)
            self._looks.append(seen)
            state = seen if at_once or (status and not self._now) else self._state()
            changed = state is not None and (self._now is None or self._now[1:] != state[1:])
            if state and changed:
                self._now = state
                self._changes = [*self._changes, self._now][-health.MOST_CHANGES :]
                self.is_urgent |= self._haste.spend(1, int(uptime_s * SECOND))
        if changed or uptime_s - self._saved_at_s > REPORT_S:
            self._save()
        return changed

    def _state(self) -> Change | None:
        """How the daemon is, if the looks are clear about that."""
        last = list(self._looks)[-LOOKS:]
        if [each[1:] for each in last] == [last[0][1:]] * LOOKS:
            if last[0].health == OK and self._now and self._now.health != OK:
                self._looks = deque(last, RECENT_LOOKS)  # That trouble is over.
            return last[0]
        troubles = [each for each in self._looks if each.health != OK]
        was_well = self._now is not None and self._now.health == OK
        return troubles[-1] if was_well and len(troubles) >= LOOKS else None

    def _count(self, status: Mapping[str, Any] | None, seen: Change, seconds: int) -> None:
        if status:
            counts = Counter({name: _total(status.get(name)) or 0 for name in COUNTERS})
            restarted = not self._last <= counts
            self._totals += counts if restarted else counts - self._last
            self._last = counts
        seconds = min(seconds, 60)  # The host may have slept.
        self._totals["watched_s"] += seconds
        for name in [DOWN] * (status is None) + seen.problems:
            if name in self._trouble_s or len(self._trouble_s) < health.MOST_PROBLEMS:
                self._trouble_s[name] += seconds

    def _save(self) -> None:
        """Write the logbook. On a full disk, it stays in memory."""
        with self._saving, suppress(store.StoreError):
            with self._lock:
                counts = [list(c.items()) for c in (self._totals, self._last, self._trouble_s)]
                content, self._saved_at_s = [*counts, self._changes], time_service.uptime_s()
            LOGBOOK.write(self._path, content, replace=True)

    def tell(self, service: Session) -> None:
        """Report, if that is due. If it fails, the next report has the same changes."""
        uptime_s = time_service.uptime_s()
        is_due = self.is_urgent or uptime_s - self._told_at_s >= self._report_s
        if self._now is None or not is_due:
            return
        self.is_urgent, self._told_at_s = False, uptime_s
        if not service.can_wait():
            return  # It knows no reports.
        while True:
            report = self._report()
            self._save()
            try:
                service.ask("health", cbor2.dumps(report))
            except Unreachable:
                self._told_at_s = -float("inf")  # It goes with the next connection.
                raise
            with self._lock:
                self._changes = [each for each in self._changes if each not in report.changes]
            if not self._changes:
                break
        if report.changes:
            self._save()

    def _report(self) -> HealthReport:
        with self._lock:
            assert self._now is not None
            return HealthReport(
                self._now.health,
                self._now.problems,
                policy=str(self._status.get("policy", ""))[:80].encode(errors="replace").decode(),
                roadside=int(self._status.get("station_type") == ROADSIDE_UNIT),
                numbers=[*((name, self._totals[name]) for name in COUNTERS), *self._gauges.items()],
                trouble_s=list(self._trouble_s.items()),
                changes=self._changes[: health.CHANGES_AT_ONCE],
                silent_s=silence_s(self._every_s) + LATE_S,
                next_s=round(self._report_s),
            )

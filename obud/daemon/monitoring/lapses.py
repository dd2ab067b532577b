"""Watches the results themselves: do our beacons leave, and are our neighbors' accepted?

Other problems name a cause. These two hold whatever the cause is.
"""

from collections import deque
from typing import Final

from obud.daemon.monitoring.health import Health, Problem
from obud.protocol.events import Snapshot
from obud.protocol.wire.beacon import Beacon

SKIP_WINDOW_S: Final = 10.0
MOST_SKIPPED: Final = 0.1
FIRST_BEACON_S: Final = 3.0
"""How long the first beacon may take, since it waits for the disk."""
REFUSING_S: Final = 3
_EXPLAIN_SILENCE: Final = frozenset(
    {Problem.CREDENTIALS, Problem.CLOCK_UNSET, Problem.CLOCK_BEHIND, Problem.RADIO, Problem.STATE}
)


class SkipWatch:
    """Compares the beacons that left with those that were due."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._due = self._rate_hz = 0.0
        self._counts_from: float | None = None
        self._totals: deque[tuple[float, float, int]] = deque()
        """At each update within the window, and one before: the time, those due and those sent."""

    def update(self, now_s: float, rate_hz: float, sent: int) -> None:
        """Tell health if we skip beacons. Call this about once a slot, with the monotonic clock."""
        totals = self._totals
        if self._counts_from is None:
            self._counts_from = now_s + FIRST_BEACON_S
        starting = not sent and now_s < self._counts_from
        if starting or not _EXPLAIN_SILENCE.isdisjoint(self._health.problems):
            totals.clear()
        if totals:
            self._due += min(rate_hz, self._rate_hz) * (now_s - totals[-1][0])
        self._rate_hz = rate_hz
        totals.append((now_s, self._due, sent))
        while len(totals) > 1 and totals[1][0] <= now_s - SKIP_WINDOW_S:
            totals.popleft()
        due, left = self._due - totals[0][1], sent - totals[0][2]
        fault = None
        if due - left > MOST_SKIPPED * max(due, SKIP_WINDOW_S * rate_hz) + 1:
            fault = (
                f"only {left} of our last {due:.0f} beacons left in time; the daemon may be short "
                "of processor time, so see what else runs, and any CPU quota"
            )
        self._health.set(Problem.SKIPPING, fault)


class RefusalWatch:
    """Notices when properly signed beacons keep arriving, and none is accepted."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._accepted = self._refused = 0
        self._causes: deque[str | None] = deque(maxlen=REFUSING_S)
        """For each of the latest seconds without an accepted beacon."""

    def update(self, counts: Snapshot, foreign: bytes | None) -> None:
        """Tell health if all signed beacons are refused. Call this once a second.

        `foreign` is a beacon from another authority, whose signature may be checked.
        """
        accepted, (refused, reason) = sum(counts.accepted.values()), counts.refused_though_signed
        if accepted != self._accepted:
            self._causes.clear()
        elif refused != self._refused:
            self._causes.append(f"validly signed beacons are all dropped, as '{reason}'")
        elif foreign is not None and Beacon(foreign).signed():
            self._causes.append("all beacons come from another authority; enroll all with one")
        else:
            self._causes.append(None)
        self._accepted, self._refused = accepted, refused
        causes = [each for each in self._causes if each]
        lasting = len(causes) >= REFUSING_S - 1
        self._health.set(Problem.REFUSING, lasting and f"no neighbor is heard: {causes[-1]}")

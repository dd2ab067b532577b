"""Lets a near neighbor's emergency go first. The claim is unverified, so it only orders work.

- An insider spends its credit with each urgent beacon, and earns it back only with calm ones.
- A forger can claim a slot only where the genuine beacon was lost, and only after hearing it. Its
  failures cost the name no credit. But unless a signature has just confirmed an emergency, a claim
  that is late, or whose name has been misused lately, goes first only within an allowance for
  failures that all names share. Punctual claims have one of their own, since a relay takes time.
"""

from typing import Final

from obud.protocol import bounds, motion
from obud.protocol.constants import SECOND, SLOT
from obud.protocol.receiving.records import KNOWN, Entry, Neighbor
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status

NEAR_M: Final = 100.0
FAILURE_SHARE: Final = 0.03
"""Of all checks, for each of the two allowances."""
FAILURE_BURST: Final = 6.0
DOUBT: Final = 10 * SECOND
ALARM: Final = 5 * SLOT
PUNCTUAL: Final = 50
"""Microseconds by which a beacon may take longer than its sender's last. A frame lasts 500."""


def _near(here: Status, last: Beacon, time: int) -> bool:
    """By its last accepted position, allowing for how far both may have driven since."""
    there = last.status
    distance = here.distance_m(there)
    closing_mps = (here.speed_mps or 0.0) + (there.speed_mps or 0.0)
    return distance is None or distance <= NEAR_M + closing_mps * (time - last.time + SLOT) / SECOND


class Alarm:
    __slots__ = ("doubted", "entry", "late", "neighbor")

    def __init__(self, entry: Entry, neighbor: Neighbor) -> None:
        self.entry, self.neighbor = entry, neighbor
        last = neighbor.recent[-1] if neighbor.recent else entry
        self.late = entry.arrival - entry.beacon.time > last.arrival - last.beacon.time + PUNCTUAL
        suspect = self.late or entry.arrival < neighbor.doubted_until
        self.doubted = suspect and entry.arrival >= neighbor.alarmed_until


class Urgency:
    def __init__(self) -> None:
        self._alarms: list[Alarm] = []
        self.chosen: Alarm | None = None
        self._punctual_allowance = self._late_allowance = FAILURE_BURST
        self.checks = 0
        """Since the allowances were last topped up."""
        self._burst = bounds.URGENT_BURST

    def consider(self, entry: Entry, neighbor: Neighbor, here: Status) -> bool:
        """Returns whether it may go first."""
        beacon, last = entry.beacon, neighbor.newest
        if last is None or not motion.urgent(beacon, last):
            if neighbor.urgent_credit < self._burst:
                neighbor.urgent_credit += 1
            return False
        if (
            neighbor.urgent_credit <= 0
            or not neighbor.trusted
            or not _near(here, last, beacon.time)
        ):
            return False
        self._alarms = [*self._alarms[1 - bounds.URGENT_QUEUE :], Alarm(entry, neighbor)]
        return True

    def first(self) -> Entry | None:
        """The oldest claim among those that give the least reason for doubt."""
        earned, self.checks = self.checks * FAILURE_SHARE, 0
        self._punctual_allowance = min(self._punctual_allowance + earned, FAILURE_BURST)
        self._late_allowance = min(self._late_allowance + earned, FAILURE_BURST)
        self._alarms = [
            each for each in self._alarms if each.entry.pool == KNOWN and self._fits(each)
        ]
        self.chosen = min(self._alarms, key=lambda each: (each.late, each.doubted), default=None)
        return None if self.chosen is None else self.chosen.entry

    def _fits(self, alarm: Alarm) -> bool:
        allowance = self._late_allowance if alarm.late else self._punctual_allowance
        return not alarm.doubted or allowance >= 1.0

    def checked(self, entry: Entry, now: int) -> None:
        alarm = self.chosen
        if alarm is None or entry is not alarm.entry:
            return
        self.chosen = None
        if entry.valid:
            alarm.neighbor.urgent_credit -= 1
            alarm.neighbor.alarmed_until = now + ALARM
            return
        alarm.neighbor.doubted_until = now + DOUBT
        if alarm.late:
            self._late_allowance = max(self._late_allowance - 1.0, 0.0)
        else:
            self._punctual_allowance = max(self._punctual_allowance - 1.0, 0.0)

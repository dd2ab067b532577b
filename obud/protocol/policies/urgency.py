"""Lets a near neighbor's emergency go first. The claim is unverified, so it only orders work.

Each claim gets a deadline, a little after its arrival, and the earliest goes first. The start of a
hard stop and a near car get the least delay, and waiting makes up for any delay in the end.

- An insider spends its credit with each urgent beacon, and earns it back only with calm ones.
- A forger can claim a slot only where the genuine beacon was lost, and only for a car that really
  was near. That bounds false claims well enough to check them all, with no trust in timing.
"""

import heapq
from itertools import count
from typing import Final

from obud.protocol import bounds, motion
from obud.protocol.constants import MS, SECOND, SLOT
from obud.protocol.receiving.parts.life_cycle import KNOWN
from obud.protocol.receiving.records import Entry, Neighbor
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status

NEAR_M: Final = 110.0
"""100 m, and what two cars can close in the slot since we last knew our own place."""
DELAY_PER_M: Final = 40
MILD_DELAY: Final = 4 * MS
"""For what ordinary driving can look like through a noisy or a slow receiver."""
SEVERE_MPS: Final = 2.5
"""A loss of speed between two beacons that no ordinary second of driving shows."""
ONGOING_DELAY: Final = 30 * MS
"""For an emergency that applications have just been told of."""
ONGOING: Final = 5 * SLOT


def distance_m(here: Status, last: Beacon, time: int) -> float:
    """From us to where a car should be by now, going by an accepted beacon. Unknown is near."""
    return here.distance_m(last.status.after((time - last.time) / SECOND)) or 0.0


def _slowing_mps(beacon: Beacon, last: Beacon) -> float:
    return (last.status.speed_mps or 0.0) - (beacon.status.speed_mps or 0.0)


def _is_grave(beacon: Beacon, last: Beacon) -> bool:
    return beacon.carries_denm() or _slowing_mps(beacon, last) > motion.ONSET_MPS


class Urgency:
    def __init__(self) -> None:
        self.alarms: list[tuple[float, int, Entry, bool]] = []
        """A heap of waiting claims: the deadline, a tie-break, the beacon, and if it is grave."""
        self._order = count()
        self._chosen: Entry | None = None
        self._chosen_is_grave = False
        self._burst = bounds.URGENT_BURST

    def consider(self, entry: Entry, neighbor: Neighbor, here: Status) -> bool:
        """Returns whether it may go first."""
        beacon, last, record = entry.beacon, neighbor.newest, neighbor.urgent
        if last is None or not motion.urgent(beacon, last):
            if record.credit < self._burst:
                record.credit += 1
            return False
        if record.credit <= 0 or not neighbor.trusted:
            return False
        if (away_m := distance_m(here, last, beacon.time)) > NEAR_M:
            return False
        grave, delay = _is_grave(beacon, last), away_m * DELAY_PER_M
        if entry.arrival < record.confirmed_until:
            delay += ONGOING_DELAY
        elif not grave:
            delay += MILD_DELAY
        elif _slowing_mps(beacon, last) > SEVERE_MPS:
            delay -= 2 * MILD_DELAY
        heapq.heappush(self.alarms, (entry.arrival + delay, next(self._order), entry, grave))
        if len(self.alarms) > bounds.URGENT_QUEUE:
            heapq.heappop(self.alarms)  # The oldest, whose MAC will soon speak for it.
        return True

    def note_calm(self, entry: Entry, neighbor: Neighbor) -> None:
        """Give credit for a calm beacon that was accepted without waiting."""
        record, beacon = neighbor.urgent, entry.beacon
        if record.credit < self._burst and not motion.urgent(beacon, neighbor.before(beacon.time)):
            record.credit += 1

    def take(self) -> Entry | None:
        while self.alarms:
            _, _, entry, grave = heapq.heappop(self.alarms)
            if entry.state == KNOWN:
                self._chosen, self._chosen_is_grave = entry, grave
                return entry
        return None

    def checked(self, entry: Entry, now: int) -> None:
        """A failure costs the name nothing, since anyone could have caused it."""
        if entry is self._chosen and entry.valid and entry.neighbor is not None:
            entry.neighbor.urgent.credit -= 1
            if self._chosen_is_grave:
                entry.neighbor.urgent.confirmed_until = now + ONGOING

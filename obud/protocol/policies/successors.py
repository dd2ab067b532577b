import math
from typing import Final

from obud.base.units import SECOND
from obud.protocol import bounds, motion
from obud.protocol.policies.ranking import Ranking
from obud.protocol.policies.urgency import NEAR_M
from obud.protocol.receiving.parts.life_cycle import STRANGER
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN, Status

BEFORE: Final = SECOND // 4
AFTER: Final = 2 * SECOND
"""Around a pseudonym's end, the time in which its successor is looked for."""
CELL_M: Final = 24.0
"""A successor is found within half of this from where its car was due at the last tick."""
SLACK_M: Final = 3.0


class Successors:
    """At a change of pseudonyms, picks out the strangers that continue our neighbors' paths.

    That a stranger does is a claim, and only orders work. Nothing of it reaches applications.
    """

    def __init__(self) -> None:
        self._ending: list[Neighbor] = []
        self._second = 0
        self._origin = UNKNOWN
        self.cells: dict[tuple[int, int], list[Neighbor]] = {}
        """Those whose pseudonyms end about now, by where they are due. Mostly there are none."""
        self.waiting = Ranking(STRANGER, bounds.SUCCESSORS)
        """By distance."""

    def tick(self, neighbors: Neighbors, now: int) -> None:
        if now // SECOND != self._second:
            self._second, since, until = now // SECOND, now - AFTER, now + SECOND + BEFORE
            self._ending = [each for each in neighbors.values() if since < each.not_after < until]
        self.cells, self._origin = {}, UNKNOWN
        for each in self._ending:
            last = each.newest
            if last is not None and each.not_after - BEFORE < now < last.time + AFTER:
                due = last.status.after((now - last.time) / SECOND)
                self._origin = due if self._origin.lon is None else self._origin
                if offset := self._origin.offset_to(due):
                    cell = math.floor(offset[0] / CELL_M), math.floor(offset[1] / CELL_M)
                    self.cells.setdefault(cell, []).append(each)
        if not self.cells:
            self.waiting.heap.clear()

    def consider(self, entry: Entry, here: Status) -> bool:
        """Queue a stranger that continues a path. Returns whether it claims a near emergency."""
        beacon = entry.beacon
        if beacon.time - beacon.start_s * SECOND > AFTER or (last := self._last_of(beacon)) is None:
            return False
        away_m = motion.distance_m(here, last, beacon.time)
        self.waiting.add(away_m, entry)
        return away_m <= NEAR_M and motion.urgent(beacon, last)

    def _last_of(self, beacon: Beacon) -> Beacon | None:
        """The last accepted beacon of the neighbor whose path this one continues best."""
        status, start = beacon.status, beacon.start_s * SECOND
        if (offset := self._origin.offset_to(status)) is None:
            return None
        west, south = math.floor(offset[0] / CELL_M - 0.5), math.floor(offset[1] / CELL_M - 0.5)
        best, best_m = None, math.inf
        for cell in ((west, south), (west + 1, south), (west, south + 1), (west + 1, south + 1)):
            for neighbor in self.cells.get(cell, ()):
                last = neighbor.newest
                if last is not None and neighbor.not_after == start:
                    elapsed_s = (beacon.time - last.time) / SECOND
                    off_m = status.distance_m(last.status.after(elapsed_s)) or 0.0
                    reach_m = SLACK_M + motion.MAX_ACCELERATION_MPS2 * elapsed_s**2 / 2
                    if off_m < min(best_m, reach_m):
                        best, best_m = last, off_m
        return best

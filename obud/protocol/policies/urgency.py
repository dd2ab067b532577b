"""Lets a near neighbor's emergency go first. The claim is unverified, so it only orders work.

Each claim gets a deadline, a little after its arrival, and the earliest goes first. The start of a
hard stop and a near car get the least delay, and waiting makes up for any delay in the end.

- An insider spends its credit with each urgent beacon, and earns it back only with calm ones.
- A forger can claim a slot only where the genuine beacon was lost. For a car that really is near
  and that we really hear, that bounds false claims well enough to check them all.
"""

from typing import Final

from obud.base.units import MS, SECOND
from obud.protocol import bounds, motion
from obud.protocol.constants import SLOT
from obud.protocol.policies.ranking import Ranking
from obud.protocol.policies.suspicion import MUCH_SUSPICION, SOME_SUSPICION
from obud.protocol.receiving.parts.life_cycle import KNOWN
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors, Standing
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN, Status

NEAR_M: Final = 110.0
"""100 m, and what two cars can close in the slot since we last knew our own place."""
POSITION_LASTS: Final[int] = bounds.MAX_WALK * SLOT
"""An accepted position is carried forward this long. After that its sender is not known as near."""
DELAY_PER_M: Final = 40
GUESS_SLACK_M: Final = 30.0
"""Added to that when our own place is only a guess."""
FARTHER_AGE_PER_M: Final = 200
"""Beyond that the newest goes first, and each metre counts as this much age."""
MILD_DELAY: Final = 4 * MS
"""The delay for a mild step, such as a noisy or slow receiver shows in ordinary driving."""
SEVERE_MPS: Final = 2.5
"""A loss of speed between two beacons that no ordinary second of driving shows."""
ONGOING_DELAY: Final = 30 * MS
"""The delay for an emergency that applications have just been told of."""
ONGOING: Final = 5 * SLOT


def middle_of(neighbors: Neighbors, now: int) -> Status:
    """Our likeliest place if we have no fix: the median of our neighbors', by beacons accepted."""
    lats: list[float] = []
    lons: list[float] = []
    for each in neighbors.values():
        if each.present and (last := each.newest) is not None:
            there = last.status.after((now - last.time) / SECOND)
            if there.lat is not None and there.lon is not None:
                heard = each.delivered.lately(now).bit_count()
                lats += [there.lat] * heard
                lons += [there.lon] * heard
    return Status(sorted(lats)[len(lats) // 2], sorted(lons)[len(lons) // 2]) if lats else UNKNOWN


def _slowing_mps(beacon: Beacon, last: Beacon) -> float:
    return (last.status.speed_mps or 0.0) - (beacon.status.speed_mps or 0.0)


def is_grave(beacon: Beacon, last: Beacon) -> bool:
    return beacon.carries_denm() or _slowing_mps(beacon, last) > motion.ONSET_MPS


def _delay(entry: Entry, standing: Standing, last: Beacon) -> int:
    if entry.arrival < standing.confirmed_until:
        return ONGOING_DELAY
    if not is_grave(entry.beacon, last):
        return MILD_DELAY
    return -2 * MILD_DELAY if _slowing_mps(entry.beacon, last) > SEVERE_MPS else 0


class Urgency:
    """The urgent claims that wait, in three rankings."""

    def __init__(self) -> None:
        self.claims = Ranking(KNOWN, bounds.URGENT_QUEUE)
        """By deadline."""
        self.suspected = Ranking(KNOWN, bounds.URGENT_QUEUE)
        """Those that only came late, and then the rest by suspicion."""
        self.farther = Ranking(KNOWN, bounds.URGENT_QUEUE)
        self._chosen: Entry | None = None
        self._chosen_is_grave = False
        self._burst = bounds.URGENT_BURST
        self._here, self._has_fix = UNKNOWN, False
        self._guess: Status | None = None
        self._neighbors: Neighbors = {}

    def tick(self, here: Status, neighbors: Neighbors) -> None:
        self._here, self._guess, self._neighbors = here, None, neighbors
        self._has_fix = here.lat is not None and here.lon is not None

    def note_calm(self, neighbor: Neighbor) -> None:
        if neighbor.standing.credit < self._burst:
            neighbor.standing.credit += 1

    def is_claimed(self, beacon: Beacon, neighbor: Neighbor) -> bool:
        """Whether it is urgent beside the last accepted beacon, or a later one that still waits.

        In the name of a doubted sender, nothing counts as urgent.
        """
        last, late = neighbor.newest, neighbor.standing.last_late
        if last is None:
            return False
        waits = late is not None and late.time > last.time
        urgent = motion.urgent(beacon, last) or (waits and motion.urgent(beacon, late))
        return urgent and neighbor.motion.doubt_at(beacon.time) is None

    def how_near(self, last: Beacon, time: int) -> tuple[float, bool]:
        """The distance to a car that has driven on since `last`, and whether that is near."""
        if not self._has_fix:
            self._guess = self._guess or middle_of(self._neighbors, time)
        away_m = motion.distance_m(self._guess or self._here, last, time)
        return away_m, away_m <= NEAR_M + GUESS_SLACK_M * (not self._has_fix)

    def delay_by_distance(self, neighbor: Neighbor, time: int) -> float:
        last = neighbor.newest
        return 0.0 if last is None else self.how_near(last, time)[0] * DELAY_PER_M

    def place(self, neighbor: Neighbor, time: int) -> None:
        """Keep its distance roughly up to date."""
        standing, last = neighbor.standing, neighbor.newest
        if last is not None and abs(time - standing.placed_at) > SECOND:
            standing.away_m, standing.placed_at = self.how_near(last, time)[0], time

    def queue(self, entry: Entry, neighbor: Neighbor, suspicion: float) -> None:
        """Let an urgent claim go first, as far as its sender's distance and suspicion allow."""
        beacon, last, standing = entry.beacon, neighbor.newest, neighbor.standing
        if last is None or beacon.time - last.time > POSITION_LASTS:
            return
        if standing.credit <= 0 or not neighbor.trusted:
            return
        away_m, near = self.how_near(last, beacon.time)
        delay = _delay(entry, standing, last)
        if near and suspicion <= MUCH_SUSPICION:
            deadline = entry.arrival + away_m * DELAY_PER_M + delay
            self.claims.add(deadline + SECOND * (suspicion > SOME_SUSPICION), entry)
        elif near:
            self.suspected.add(suspicion, entry)
        elif not self._has_fix and delay <= 0 and suspicion <= SOME_SUSPICION:
            # A late one may be a true beacon from afar that an outsider has relayed.
            lane = self.farther if entry.timely else self.suspected
            lane.add(away_m - entry.arrival / FARTHER_AGE_PER_M, entry)

    def take(self, now: int, next_beacon: int) -> Entry | None:
        entry = self._chosen = self.claims.take(now, next_beacon)
        if entry is not None and entry.neighbor is not None:
            last = entry.neighbor.before(entry.beacon.time)
            self._chosen_is_grave = last is not None and is_grave(entry.beacon, last)
        return entry

    def checked(self, entry: Entry, now: int) -> None:
        """A failure costs the name no credit, since anyone could have caused it."""
        if entry is self._chosen and entry.valid and entry.neighbor is not None:
            entry.neighbor.standing.credit -= 1
            if self._chosen_is_grave:
                self.confirm(entry.neighbor, now)

    def confirm(self, neighbor: Neighbor, now: int) -> None:
        """Applications have been told of its emergency."""
        neighbor.standing.confirmed_until = now + ONGOING

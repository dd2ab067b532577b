from collections import Counter, deque
from itertools import chain
from typing import Final

from obud.base.units import MS
from obud.protocol import bounds
from obud.protocol.receiving.records import Entry, Neighbor

MENTION_COST: Final = 30 * MS
"""A beacon that one other sender has named is as poor a hint as one this much older."""
MOST_MENTIONS: Final = 3
SPARE_CHECKS: Final = 2
NAMING: Final = 25 * MS


class Naming:
    """Our own hints: what to check so as to have some, and which of our results to name."""

    def __init__(self) -> None:
        self.mentions: deque[tuple[bytes, ...]] = deque(maxlen=bounds.HINT_LISTS)
        """The hints heard since our last beacon."""
        self.candidate: deque[Entry] = deque(maxlen=1)
        """Of the beacons lately accepted by a seal, that of the sender that is longest on trust."""
        self._since = self._next_beacon = self._named = 0

    def sealed(self, entry: Entry, neighbor: Neighbor) -> None:
        since = neighbor.trusted_since()
        if not self.candidate or since <= self._since:
            self.candidate.append(entry)
            self._since = since

    def take(self, now: int, next_beacon: int) -> Entry | None:
        """Seals leave little to check, and so little to hint at. Yet others still need our hints.

        So two sealed beacons are checked in spare time, shortly before our own.
        """
        if next_beacon - now > NAMING:
            return None
        if next_beacon != self._next_beacon:
            self._next_beacon, self._named = next_beacon, 0
        if self._named == SPARE_CHECKS or (entry := self.candidate.pop()).valid is not None:
            return None
        self._named += 1
        return entry

    def choose(self, verified: list[Entry], newest: list[Entry]) -> list[Entry]:
        """As many beacons to hint at as `newest` has.

        Fresh ones that nobody has named are best, since a second hint releases little.
        """
        if not self.mentions:
            return newest
        mentions = Counter(chain.from_iterable(self.mentions))
        self.mentions.clear()

        def staleness(entry: Entry) -> int:
            named = min(mentions.get(entry.beacon.digest, 0), MOST_MENTIONS)
            return MENTION_COST * named - entry.arrival

        since = -max(map(staleness, newest), default=0)  # An older one loses to all of these.
        fresh = [each for each in verified if each.arrival >= since]
        return sorted(fresh, key=staleness)[: len(newest)]

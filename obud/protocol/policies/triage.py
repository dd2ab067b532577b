"""Our order of verification: spend each check where it ends the most waiting.

Unverified hints order work here, and never accept anything. An attacker can stuff them, so each
promised gain is weighed by how often such promises have proved genuine.
"""

from collections import Counter, deque
from itertools import chain
from random import Random
from typing import ClassVar, Final

from obud.protocol import bounds
from obud.protocol.constants import MAX_HINTS, MS, SLOT
from obud.protocol.policies.strangers import Odds, StrangerTriage
from obud.protocol.receiving.parts.life_cycle import KNOWN
from obud.protocol.receiving.policy import Terms
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors

MAX_LEADS: Final = 64
MENTION_COST: Final = 30 * MS
"""A beacon that one other sender has named is as poor a hint as one this much older."""
MOST_MENTIONS: Final = 3
SPARE_CHECKS: Final = 2
NAMING: Final = 25 * MS


Lead = tuple[Entry, list[Entry]]
"""A waiting beacon of a neighbor, and the waiting beacons that its hints name."""


class Triage(StrangerTriage):
    # The key of a beacon that has waited longer would be out of reach of its sender's next one.
    TERMS: ClassVar[Terms] = Terms(
        sends_forecasts=True,
        uses_seals=True,
        fresh_only=True,
        spot_share=0.02,
        patience=bounds.MAX_WALK * SLOT,
    )

    def __init__(self, queues: Queues, rng: Random) -> None:
        super().__init__(queues, rng)
        self._leads: list[Lead] = []
        self._odds = [Odds() for _ in range(MAX_HINTS + 1)]
        """By the number of beacons that a check promised to release."""
        self._mentions: deque[tuple[bytes, ...]] = deque(maxlen=bounds.HINT_LISTS)
        """The hints heard since our last beacon."""
        self._sealed: Entry | None = None
        """Of the beacons lately accepted by a seal, that of the longest unchecked sender."""
        self._next_beacon = self._named = 0

    def sealed(self, entry: Entry, neighbor: Neighbor) -> None:
        self.urgency.note_calm(entry, neighbor)
        if self.queues.strangers.size:
            self.note_rumors(entry.beacon)
        held = self._sealed
        if held is None or held.neighbor is None or neighbor.signed_at <= held.neighbor.signed_at:
            self._sealed = entry

    def _worth_naming(self, next_beacon: int) -> Entry | None:
        """Seals leave little to check, and so little to hint at. Yet others still need our hints.

        So two sealed beacons are checked in spare time, shortly before our own.
        """
        entry = self._sealed
        if entry is None:
            return None
        if next_beacon != self._next_beacon:
            self._next_beacon, self._named = next_beacon, 0
        if self._named == SPARE_CHECKS:
            return None
        self._sealed = None
        if entry.valid is not None:
            return None
        self._named += 1
        return entry

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        super().known_arrived(entry, neighbor)
        hints, waiting = entry.beacon.true_hints, self.queues.by_digest
        self._mentions.append(hints)
        named: list[Entry] = []
        for hint in hints:
            if hint in waiting and (other := waiting[hint]) not in named:
                named.append(other)
        if named and neighbor.trusted:
            leads = self._leads
            leads.append((entry, named))
            if len(leads) > MAX_LEADS:
                del leads[0]

    def select_known(self, now: int, next_beacon: int) -> Entry | None:
        if not self.queues.known.entries:
            return self._worth_naming(next_beacon) if next_beacon - now <= NAMING else None
        odds = self._odds
        best: Entry | None = None
        best_gain, best_score = 0, odds[0].value
        useful: list[Lead] = []
        for lead in self._leads:
            candidate, named = lead
            if candidate.state == KNOWN:
                gain = 0
                for entry in named:
                    if entry.state == KNOWN:
                        gain += 1
                if gain:
                    useful.append(lead)
                    if (score := odds[gain].value * (1 + gain)) > best_score:
                        best, best_gain, best_score = candidate, gain, score
        self._leads = useful
        return self.expect(best or self._unlikely_to_be_hinted(now), odds[best_gain])

    def _unlikely_to_be_hinted(self, now: int) -> Entry:
        """Hints name new beacons, and an old one's key is near. So take one from in between."""
        newest_first = reversed(self.queues.known.entries)
        choice = next(newest_first)
        since = now - SLOT // 2
        for entry in newest_first:
            if entry.arrival < since:
                break
            choice = entry
        return choice

    def choose_hints(self, verified: list[Entry], count: int) -> list[Entry]:
        """Fresh beacons that others have not named yet: a second hint for one releases little."""
        newest = super().choose_hints(verified, count)
        if not self._mentions:
            return newest
        mentions = Counter(chain.from_iterable(self._mentions))
        self._mentions.clear()

        def staleness(entry: Entry) -> int:
            named = mentions.get(entry.beacon.digest, 0)
            named = named if named < MOST_MENTIONS else MOST_MENTIONS
            return MENTION_COST * named - entry.arrival

        since = -max(map(staleness, newest), default=0)  # An older one loses to all of these.
        return sorted([each for each in verified if each.arrival >= since], key=staleness)[:count]

    def forget_failures(self) -> None:
        super().forget_failures()
        for odds in self._odds:
            odds.value = 1.0

    def tick(self, now: int, neighbors: Neighbors) -> None:
        super().tick(now, neighbors)
        for odds in self._odds:
            odds.recover()

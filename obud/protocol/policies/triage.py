"""Our order of verification: spend each check where it ends the most waiting.

Unverified hints order work here, and never accept anything. An attacker can stuff them, so each
claimed gain is weighed by how often such claims have proved genuine.
"""

from collections import Counter, deque
from itertools import chain
from random import Random
from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import MAX_HINTS, MS, SLOT
from obud.protocol.policies.strangers import Odds, StrangerTriage
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import KNOWN, Entry, Neighbor

MAX_VOUCHERS: Final = 64
MENTION_COST: Final = 30 * MS
"""A beacon that one other sender has named is as poor a hint as one this much older."""
MOST_MENTIONS: Final = 3


Voucher = tuple[Entry, list[Entry]]


class Triage(StrangerTriage):
    spot_share = 0.02
    patience = bounds.MAX_WALK * SLOT
    """The key of an older beacon would be out of reach of its sender's next one."""

    def __init__(self, queues: Queues, rng: Random) -> None:
        super().__init__(queues, rng)
        self._vouchers: list[Voucher] = []
        """Waiting beacons of neighbors, each with the waiting ones that its hints name."""
        self._odds = [Odds() for _ in range(MAX_HINTS + 1)]
        """By the number of beacons that a check promised to release."""
        self._mentions: deque[tuple[bytes, ...]] = deque(maxlen=bounds.HINT_LISTS)
        """The hints heard since our last beacon."""

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        super().known_arrived(entry, neighbor)
        hints, waiting = entry.beacon.hints, self.queues.by_digest
        self._mentions.append(hints)
        named: list[Entry] = []
        for hint in hints:
            if hint in waiting and (other := waiting[hint]) not in named:
                named.append(other)
        if named and neighbor.trusted:
            vouchers = self._vouchers
            vouchers.append((entry, named))
            if len(vouchers) > MAX_VOUCHERS:
                del vouchers[0]

    def select_known(self, now: int) -> Entry | None:
        if not self.queues.known.entries:
            return None
        odds = self._odds
        best: Entry | None = None
        best_gain, best_score = 0, odds[0].value
        useful: list[Voucher] = []
        for voucher in self._vouchers:
            candidate, named = voucher
            if candidate.pool == KNOWN:
                gain = 0
                for entry in named:
                    if entry.pool == KNOWN:
                        gain += 1
                if gain:
                    useful.append(voucher)
                    if (score := odds[gain].value * (1 + gain)) > best_score:
                        best, best_gain, best_score = candidate, gain, score
        self._vouchers = useful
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

    def rank_hints(self, verified: list[Entry], now: int) -> list[Entry]:
        """Fresh beacons that others have not named yet: a second hint for one releases little."""
        mentions = Counter(chain.from_iterable(self._mentions))
        self._mentions.clear()

        def staleness(entry: Entry) -> int:
            count = mentions.get(entry.beacon.digest, 0)
            count = count if count < MOST_MENTIONS else MOST_MENTIONS
            return MENTION_COST * count - entry.arrival

        return sorted(verified, key=staleness)

    def tick(self, now: int) -> None:
        super().tick(now)
        for odds in self._odds:
            odds.recover()

from collections import deque
from itertools import islice
from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import MAX_HINTS, SLOT
from obud.protocol.odds import Odds
from obud.protocol.receiving.parts.life_cycle import KNOWN
from obud.protocol.receiving.records import Entry

MAX_LEADS: Final = 64
SCAN: Final = 256
"""Beacons that are looked at for one choice."""
KINDS: Final = 4
HALF_WORTH_M: Final = 200.0
"""A beacon from so far off is worth half as much. Relayed ones come from the farthest."""
FRESH: Final = SLOT // 2
"""An older beacon's key is so near that a check would end little waiting."""

Lead = tuple[Entry, list[Entry]]
"""A waiting beacon of a neighbor, and the waiting beacons that its hints name."""


def kind_of(urgent: bool, after_a_loss: bool) -> int:
    """A seal fails more often after a loss, while a forger does not know what we have lost."""
    return 2 * urgent + after_a_loss


class Backlog:
    """Neighbors' waiting beacons of one class, and the choice that ends the most waiting.

    Each kind of choice is weighed by how often it has lately proved genuine. So stuffed hints soon
    lose their pull, and so does whatever else sets a flood's beacons apart.
    """

    def __init__(self) -> None:
        self.entries: deque[tuple[Entry, int]] = deque(maxlen=bounds.KNOWN_QUEUE)
        """With their kinds, oldest first. One that no longer waits is popped at either end."""
        self._leads: list[Lead] = []
        self._odds = [Odds() for _ in range(KINDS + MAX_HINTS)]
        """For each kind, and then for each number of beacons that a check promised to release."""
        self._chosen: Entry | None = None
        self._learner = self._odds[0]

    def add(self, entry: Entry, kind: int, named: list[Entry]) -> None:
        """Queue a beacon. `named` are the waiting beacons that its hints name."""
        self.entries.append((entry, kind))
        if named:
            self._leads.append((entry, named))
            del self._leads[:-MAX_LEADS]

    def take(self, now: int, next_beacon: int) -> Entry | None:
        entries = self.entries
        while entries and entries[-1][0].state != KNOWN:
            entries.pop()
        if not entries:
            return None
        best, odds, worth = self._best_alone(now)
        useful: list[Lead] = []
        for lead in self._leads:
            candidate, named = lead
            if candidate.state == KNOWN and (gain := [e.state for e in named].count(KNOWN)):
                useful.append(lead)
                promise = self._odds[KINDS - 1 + gain]
                if promise.value * (1 + gain) > worth:
                    best, odds, worth = candidate, promise, promise.value * (1 + gain)
        self._leads, self._chosen, self._learner = useful, best, odds
        return best

    def _best_alone(self, now: int) -> tuple[Entry, Odds, float]:
        """The fresh beacon that is likeliest to be genuine, by its wait to come and its distance.

        Senders without forecasts give twice the hints, and those tend to name new beacons. So a
        beacon without one is left to them at first, and is worth most as it ceases to be fresh.
        """
        best, best_kind = self.entries[-1]
        best_worth = -1.0
        for entry, kind in reversed(self.entries):
            if (age := now - entry.arrival) > FRESH:
                break
            if entry.state == KNOWN:
                left = SLOT - age if entry.beacon.seals else FRESH + age // 2
                away_m = entry.neighbor.standing.away_m if entry.neighbor else 0.0
                if (worth := self._odds[kind].value * left / (HALF_WORTH_M + away_m)) > best_worth:
                    best, best_kind, best_worth = entry, kind, worth
        return best, self._odds[best_kind], self._odds[best_kind].value

    def longest_unheard(self, since: int, oldest: int = 0) -> Entry | None:
        """The newest beacon of the sender that has gone longest unaccepted, and at least `since`.

        Beacons that arrived before `oldest` are left out.
        """
        best = None
        for entry, _ in islice(reversed(self.entries), SCAN):
            if entry.arrival < oldest:
                break
            neighbor = entry.neighbor
            if entry.state == KNOWN and neighbor is not None and neighbor.accepted_at < since:
                best, since = entry, neighbor.accepted_at
        return best

    def checked(self, entry: Entry) -> None:
        if entry is self._chosen:
            self._learner.learn(entry.valid is True)

    def tick(self) -> None:
        entries = self.entries
        while entries and entries[0][0].state != KNOWN:
            entries.popleft()
        for odds in self._odds:
            odds.recover()

    def forget_failures(self) -> None:
        self._odds = [Odds() for _ in self._odds]

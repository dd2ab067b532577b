"""Shares the verifier between neighbors and strangers, by what checks of strangers have yielded."""

from abc import abstractmethod
from random import Random
from typing import Final

from obud.protocol.policies.chains import Chain, Chains
from obud.protocol.policies.urgency import Urgency
from obud.protocol.receiving.policy import Policy
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor
from obud.protocol.share import Share

LINKED_FLOOR: Final = 0.25
LONER_FLOOR: Final = 0.02
ODDS_WEIGHT: Final = 0.15
ODDS_RECOVERY: Final = 0.02


class Odds:
    """How often one kind of choice has turned out genuine, of late."""

    def __init__(self) -> None:
        self.value = 1.0

    def recover(self) -> None:
        """Drift back towards trust, so that a choice given up on is tried again."""
        self.value += ODDS_RECOVERY * (1.0 - self.value)


class StrangerTriage(Policy):
    """Hinted strangers go first. While neighbors wait, the others get a share that follows their
    odds, down to a floor: those whose chains link up, and then loners, of whom nothing is known.
    """

    fresh_only = True
    learns_of_loners = False  # They are all of a random flood, which so costs nothing here.

    def __init__(self, queues: Queues, rng: Random) -> None:
        super().__init__(queues, rng)
        self.urgency = Urgency()
        self._chains = Chains(queues)
        self._linked, self._linked_odds = Share(1), Odds()
        self._loners, self._loner_odds = Share(1), Odds()
        self._chosen: Entry | None = None
        self._chosen_odds = self._loner_odds
        self._chosen_chain: Chain | None = None

    @abstractmethod
    def select_known(self, now: int) -> Entry | None:
        """The best check among neighbors' beacons."""

    def expect(self, entry: Entry, odds: Odds, chain: Chain | None = None) -> Entry:
        """Choose `entry`, and let `odds` learn from the result."""
        self._chosen, self._chosen_odds, self._chosen_chain = entry, odds, chain
        return entry

    def urgent(self) -> Entry | None:
        entry = self.urgency.first()
        self.alarmed = entry is not None
        return entry

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        if self.urgency.consider(entry, neighbor, self.here):
            self.alarmed = True

    def stranger_arrived(self, entry: Entry) -> None:
        if self._chains.follows(entry.beacon.certificate):
            if (older := entry.older) is not None and older.older is None:
                self._chains.start(older)
            self._chains.add(entry)

    def select(self, now: int, next_beacon: int) -> Entry | None:
        strangers = self.queues.strangers
        if not strangers.size:
            return self.select_known(now) or self.queues.rivals.newest()
        if self.hinted.senders and (entry := self.hinted.first()):
            return entry
        linked = self._chains.best() if self._chains.ranked else None
        if linked and self._linked.earn():
            self._linked.spend()
            return self.expect(linked[0], self._linked_odds, linked[1])
        if not self._loners.earn():
            if entry := self.select_known(now):
                return entry
            if linked:
                return self.expect(linked[0], self._linked_odds, linked[1])
            if self.queues.rivals.entries and self.rng.random() < 0.5:
                return self.queues.rivals.newest()
        self._loners.spend()
        loner = strangers.newest()
        return loner and self.expect(loner, self._loner_odds)

    def checked(self, entry: Entry, now: int) -> None:
        self.urgency.checks += 1
        if self.urgency.chosen is not None:
            self.urgency.checked(entry, now)
        if self._chosen is not entry:
            return
        odds, chain = self._chosen_odds, self._chosen_chain
        odds.value += ODDS_WEIGHT * ((1.0 if entry.valid else 0.0) - odds.value)
        if odds is self._linked_odds:
            self._linked.portion = max(self._linked_odds.value, LINKED_FLOOR)
        elif odds is self._loner_odds:
            self._loners.portion = max(self._loner_odds.value, LONER_FLOOR)
        if chain and entry.timely and not entry.valid:
            self._chains.refute(chain, now)

    def tick(self, now: int) -> None:
        self._chains.tick(now)

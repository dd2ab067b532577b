"""Shares the verifier among emergencies, strangers and neighbors, so that none starves another."""

from abc import abstractmethod
from collections import deque
from random import Random
from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import SECOND
from obud.protocol.policies.chains import Chain, Chains
from obud.protocol.policies.successors import Successors
from obud.protocol.policies.urgency import Urgency
from obud.protocol.receiving.parts.life_cycle import STRANGER
from obud.protocol.receiving.policy import Policy
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.share import Share
from obud.protocol.wire.beacon import Beacon

RUMORS: Final = 64
LINKED_FLOOR: Final = 0.25
CLAIM_FLOOR: Final = 0.1
"""For strangers that claim an emergency, and for those that claim to continue a path."""
LONER_FLOOR: Final = 0.02
ODDS_WEIGHT: Final = 0.15
ODDS_RECOVERY: Final = 0.02
PEACE: Final = 5 * SECOND
"""After this long without a failed check, what a flood has taught is forgotten."""
URGENT_RUN: Final = 12
URGENT_TURNS: Final = 3
"""Emergencies may take so many checks in a row, and after that so many for each of another kind."""


class Odds:
    """How often one kind of choice has turned out genuine, of late."""

    def __init__(self) -> None:
        self.value = 1.0

    def learn(self, valid: bool) -> None:
        self.value += ODDS_WEIGHT * ((1.0 if valid else 0.0) - self.value)

    def recover(self) -> None:
        """Drift back towards trust, so that a choice given up on is tried again."""
        self.value += ODDS_RECOVERY * (1.0 - self.value)


class Kind(Odds):
    """One kind of stranger. Its share of the verifier follows its odds, down to a floor."""

    def __init__(self, floor: float) -> None:
        super().__init__()
        self._floor, self._share = floor, Share(1)

    def has_turn(self) -> bool:
        self._share.portion = self.value if self.value > self._floor else self._floor
        return self._share.earn()

    def take_turn(self) -> None:
        self._share.spend()


def _newest(entries: deque[Entry]) -> Entry | None:
    while entries:
        if entries[-1].state == STRANGER:
            return entries[-1]
        entries.pop()
    return None


class StrangerTriage(Policy):
    """After emergencies come strangers that continue a neighbor's path, those that a hint names,
    those whose chains link up, and loners, of whom nothing is known. While neighbors wait, each
    kind but the hinted keeps to its share.
    """

    learns_of_loners = False  # They are all of a random flood, which so costs nothing here.

    def __init__(self, queues: Queues, rng: Random) -> None:
        super().__init__(queues, rng)
        self.urgency, self._successors, self._chains = Urgency(), Successors(), Chains(queues)
        self._alarming: deque[Entry] = deque(maxlen=bounds.URGENT_QUEUE)
        """Strangers that claim an emergency."""
        self._rumored: deque[Entry] = deque(maxlen=RUMORS)
        self._urgent_turns = URGENT_RUN
        self._alarms, self._continuing = Kind(CLAIM_FLOOR), Kind(CLAIM_FLOOR)
        self._linked, self._loners = Kind(LINKED_FLOOR), Kind(LONER_FLOOR)
        self._expected: list[tuple[Entry, Odds, Chain | None]] = []
        """The choices whose results are still to come."""
        self._failed_at: int | None = None

    @abstractmethod
    def select_known(self, now: int, next_beacon: int) -> Entry | None:
        """The best check among neighbors' beacons."""

    def expect(self, entry: Entry, odds: Odds, chain: Chain | None = None) -> Entry:
        """Choose `entry`, and let `odds` learn from the result."""
        expected = self._expected
        if len(expected) > 2:  # It was revoked, and never checked.
            del expected[0]
        expected.append((entry, odds, chain))
        return entry

    # What arrives

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        if self.urgency.consider(entry, neighbor, self.here):
            self.alarmed = True

    def stranger_may_be_urgent(self, entry: Entry) -> None:
        """Whoever copies a beacon's key comes after it, so only the first with a key may claim."""
        if entry.older is not None and entry.older.beacon.key == entry.beacon.key:
            return
        continues_urgently = self.at_a_change and self._successors.consider(entry, self.here)
        if continues_urgently or entry.beacon.carries_denm():
            self._alarming.append(entry)
            self.alarmed = True

    def stranger_arrived(self, entry: Entry) -> None:
        if self._chains.follows(entry.beacon.certificate):
            if (older := entry.older) is not None and older.older is None:
                self._chains.start(older)
            self._chains.add(entry)

    def note_rumors(self, beacon: Beacon) -> None:
        """Strangers that unproven hints name are the first choice among loners, and no more."""
        waiting = self.queues.by_digest
        for hint in beacon.true_hints:
            if hint in waiting and (named := waiting[hint]).state == STRANGER:
                self._rumored.append(named)

    # What is checked

    def urgent(self, strangers_too: bool) -> Entry | None:
        if self._urgent_turns <= 0:
            self._urgent_turns = URGENT_TURNS
            return None
        entry, stranger = self.urgency.take(), _newest(self._alarming)
        if entry is None and stranger is not None and strangers_too and self._alarms.has_turn():
            self._alarms.take_turn()
            entry = self.expect(stranger, self._alarms)
        if entry is not None:
            self._urgent_turns -= 1
        elif stranger is None:
            self.alarmed, self._urgent_turns = False, URGENT_RUN
        else:
            self._urgent_turns = min(self._urgent_turns + URGENT_TURNS, URGENT_RUN)
        return entry

    def select(self, now: int, next_beacon: int) -> Entry | None:
        strangers = self.queues.strangers
        if not strangers.size:
            return self.select_known(now, next_beacon) or self.queues.rivals.newest()
        successor = self._successors.nearest() if self.at_a_change else None
        if successor and self._continuing.has_turn():
            self._continuing.take_turn()
            return self.expect(successor, self._continuing)
        if self.hinted.senders and (entry := self.hinted.first()):
            return entry
        linked = self._chains.best() if self._chains.ranked else None
        if linked and self._linked.has_turn():
            self._linked.take_turn()
            return self.expect(linked[0], self._linked, linked[1])
        if not self._loners.has_turn():
            if entry := self.select_known(now, next_beacon):
                return entry
            if linked:
                return self.expect(linked[0], self._linked, linked[1])
            if self.queues.rivals.entries and self.rng.random() < 0.5:
                return self.queues.rivals.newest()
        self._loners.take_turn()
        loner = (_newest(self._rumored) if self._rumored else None) or strangers.newest()
        return loner and self.expect(loner, self._loners)

    def checked(self, entry: Entry, now: int) -> None:
        if not entry.valid:
            self._failed_at = now
        self.urgency.checked(entry, now)
        expected = self._expected
        if expected and expected[-1][0] is entry:  # The last one begun is the first to end.
            _, odds, chain = expected.pop()
            odds.learn(entry.valid is True)
            if chain and entry.timely and not entry.valid:
                self._chains.refute(chain, now)

    def tick(self, now: int, neighbors: Neighbors) -> None:
        self._chains.tick(now)
        self._successors.tick(neighbors, now)
        self.at_a_change = bool(self._successors.cells)
        if self._failed_at is not None and abs(now - self._failed_at) > PEACE:
            self._failed_at = None
            self.forget_failures()

    def forget_failures(self) -> None:
        for kind in (self._alarms, self._continuing, self._linked, self._loners):
            kind.value = 1.0

"""The order of verification that Jin and Papadimitratos give."""

from random import Random
from typing import ClassVar

from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.receiving.parts.life_cycle import WAITING
from obud.protocol.receiving.policy import BasePolicy, Terms
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor
from obud.protocol.receiving.scheduler import ALWAYS, Source, Work


class Paper(BasePolicy):
    """The paper's policy. Queue 1 is all the pools, and Queue 2 is the class of the hinted."""

    def __init__(self, queues: Queues, rng: Random) -> None:
        super().__init__(queues, rng)
        self._fresh: list[Entry] = []
        """Those with t_beacon + 1/gamma > t_next, and some that have since left the queue."""
        self._fresh_after = 0

    def work(self) -> dict[Work, Source]:
        return {Work.ONE_QUEUE: Source(ALWAYS, self.select)}

    def stranger_arrived(self, entry: Entry, familiar: bool) -> None:
        self._consider(entry)

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        self._consider(entry)

    def _consider(self, entry: Entry) -> None:
        if entry.beacon.time > self._fresh_after and len(self._fresh) < bounds.STRANGER_QUEUE:
            self._fresh.append(entry)

    def select(self, now: int, next_beacon: int) -> Entry | None:
        """Algorithm 2, queue element selection, for when Queue 2 is empty."""
        return self._random_fresh(next_beacon - SLOT) or self._head()

    def _random_fresh(self, after: int) -> Entry | None:
        if after != self._fresh_after:
            self._fresh_after = after
            self._fresh = [entry for entry in self._fresh if entry.beacon.time > after]
        fresh = self._fresh
        while fresh:
            index = int(self.rng.random() * len(fresh))
            fresh[index], fresh[-1] = fresh[-1], fresh[index]
            entry = fresh.pop()
            if entry.state & WAITING:
                return entry
        return None

    def _head(self) -> Entry | None:
        known, stranger = self.queues.known.newest(), self.queues.strangers.newest()
        if known and stranger:
            return known if known.arrival >= stranger.arrival else stranger
        # The paper keeps only a slot's first beacon. We keep its rivals, but for a spare moment.
        return known or stranger or self.queues.rivals.newest()


class TeslaOnly(Paper):
    """The paper's order, without hints."""

    TERMS: ClassVar[Terms] = Terms(uses_hints=False)

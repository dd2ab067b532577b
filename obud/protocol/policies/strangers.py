from collections import deque
from typing import Final

from obud.protocol import bounds, motion
from obud.protocol.policies.chains import Chains
from obud.protocol.policies.successors import Successors
from obud.protocol.policies.urgency import Urgency, is_grave
from obud.protocol.receiving.parts.life_cycle import STRANGER
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbors
from obud.protocol.receiving.scheduler import Source, Work
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status

RUMORS: Final = 64


def _newest(entries: deque[Entry]) -> Entry | None:
    while entries:
        if (entry := entries.pop()).state == STRANGER:
            return entry
    return None


class Strangers:
    """Sorts strangers' beacons into the scheduler's classes, by what each one claims."""

    def __init__(self, queues: Queues, urgency: Urgency) -> None:
        self._queues, self._urgency = queues, urgency
        self.chains, self._successors = Chains(queues), Successors()
        self._alarming: deque[Entry] = deque(maxlen=bounds.URGENT_QUEUE)
        self._rumored: deque[Entry] = deque(maxlen=RUMORS)
        self.at_a_change = False
        """Whether neighbors' pseudonyms end about now."""

    def work(self) -> dict[Work, Source]:
        successors = self._successors.waiting
        return {
            Work.STRANGERS_EMERGENCIES: Source(self._alarming, self._take_alarming),
            Work.SUCCESSORS: Source(successors.heap, successors.take),
            Work.STEADY: Source(self.chains.steady, self.chains.take_steady),
            Work.LINKED: Source(self.chains.ranked, self.chains.take),
            Work.LONERS: Source(self._queues.by_certificate, self._take_loner),
        }

    def arrived(self, entry: Entry, familiar: bool, here: Status) -> None:
        beacon, older = entry.beacon, entry.older
        if familiar and self.chains.follows(beacon.certificate):
            if older is not None and older.older is None:
                self.chains.start(older)
            self.chains.add(entry)
        # Whoever copies a beacon's key comes after it, so only the first with a key may claim.
        if older is None or older.beacon.key != beacon.key:
            continues_urgently = self.at_a_change and self._successors.consider(entry, here)
            if continues_urgently or beacon.carries_denm() or self._stops_nearby(beacon, older):
                self._alarming.append(entry)

    def _stops_nearby(self, beacon: Beacon, older: Entry | None) -> bool:
        """Going by the last beacon that waits under its certificate."""
        if older is None or older.beacon.encoded_status == beacon.encoded_status:
            return False
        last = older.beacon
        stops = last.time < beacon.time and is_grave(beacon, last) and motion.urgent(beacon, last)
        return stops and self._urgency.how_near(last, beacon.time)[1]

    def note_rumors(self, beacon: Beacon) -> None:
        """Strangers that unproven hints name are the first choice among loners, and no more."""
        waiting = self._queues.by_digest
        for hint in beacon.true_hints:
            if hint in waiting and (named := waiting[hint]).state == STRANGER:
                self._rumored.append(named)

    def _take_alarming(self, now: int, next_beacon: int) -> Entry | None:
        return _newest(self._alarming)

    def _take_loner(self, now: int, next_beacon: int) -> Entry | None:
        return _newest(self._rumored) or self._queues.strangers.newest()

    def tick(self, now: int, neighbors: Neighbors) -> None:
        self.chains.tick(now)
        self._successors.tick(neighbors, now)
        self.at_a_change = bool(self._successors.cells)

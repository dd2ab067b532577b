from random import Random
from typing import ClassVar, Final

from obud.protocol import bounds, motion
from obud.protocol.constants import SLOT
from obud.protocol.policies.backlog import Backlog, kind_of
from obud.protocol.policies.naming import Naming
from obud.protocol.policies.ranking import Ranking
from obud.protocol.policies.strangers import Strangers
from obud.protocol.policies.suspicion import SOME_SUSPICION, suspicion_of
from obud.protocol.policies.urgency import Urgency
from obud.protocol.receiving.parts.life_cycle import ACCEPTED, KNOWN
from obud.protocol.receiving.policy import BasePolicy, Terms
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.receiving.scheduler import Source, Work
from obud.protocol.wire.status import UNKNOWN, Status

UNHEARD: Final = 5 * SLOT
"""Among late beacons, those of a sender that has gone so long unaccepted go first."""


class Triage(BasePolicy):
    """Our policy: sort each waiting beacon into the class that fits what is known of it."""

    # The key of a beacon that has waited longer would be out of reach of its sender's next one.
    TERMS: ClassVar[Terms] = Terms(
        sends_forecasts=True,
        uses_seals=True,
        uses_alerts=True,
        fresh_only=True,
        spot_share=0.02,
        patience=bounds.MAX_WALK * SLOT,
    )

    TOLERATED_SUSPICION: ClassVar[float] = SOME_SUSPICION
    """Above this, a name's calm beacons are suspected."""

    def __init__(self, queues: Queues, rng: Random) -> None:
        super().__init__(queues, rng)
        self.hears_of_all_strangers = False  # So a random flood costs nothing here.
        self.here = UNKNOWN
        """This vehicle, as of the last tick."""
        self._urgency, self._naming = Urgency(), Naming()
        self._strangers = Strangers(queues, self._urgency)
        self._timely, self.late = Backlog(), Backlog()
        self._suspected = Ranking(KNOWN, bounds.SUSPECTED_QUEUE)

    def work(self) -> dict[Work, Source]:
        urgency = self._urgency
        return self._strangers.work() | {
            Work.EMERGENCIES: Source(urgency.claims.heap, urgency.take),
            Work.FARTHER_EMERGENCIES: Source(urgency.farther.heap, urgency.farther.take),
            Work.SUSPECTED_EMERGENCIES: Source(urgency.suspected.heap, urgency.suspected.take),
            Work.SUSPECTED: Source(self._suspected.heap, self._suspected.take),
            Work.LATE: Source(self.late.entries, self._take_late),
            Work.TIMELY: Source(self._timely.entries, self._timely.take),
            Work.WORTH_NAMING: Source(self._naming.candidate, self._naming.take),
            Work.RIVALS: Source(self.queues.rivals.entries, self._take_rival),
        }

    def _take_late(self, now: int, next_beacon: int) -> Entry | None:
        """What is not checked here is lost, so no sender may go unheard for long."""
        overdue = self.late.longest_unheard(now - UNHEARD, now - SLOT)
        return overdue or self.late.take(now, next_beacon)

    def _take_rival(self, now: int, next_beacon: int) -> Entry | None:
        return self.queues.rivals.newest()

    def stranger_arrived(self, entry: Entry, familiar: bool) -> None:
        self._strangers.arrived(entry, familiar, self.here)

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        if entry.state == ACCEPTED:
            self._sealed(entry, neighbor)
            return
        beacon, last, standing = entry.beacon, neighbor.newest, neighbor.standing
        suspicion, urgent = (
            suspicion_of(neighbor, beacon.time),
            self._urgency.is_claimed(beacon, neighbor),
        )
        if urgent:
            self._urgency.queue(entry, neighbor, suspicion)
        else:
            self._urgency.note_calm(neighbor)
        by_mac = self.terms.accepts_unsigned and neighbor.macs.counts(entry.timely)
        standing.last_late = None if by_mac else beacon
        if urgent or by_mac:  # If it is genuine, it will soon be accepted.
            standing.suspect_slots.add(beacon.time)
        if suspicion > self.TOLERATED_SUSPICION:
            self._suspected.add(suspicion, entry)
        else:
            self._urgency.place(neighbor, beacon.time)
            kind = kind_of(urgent, last is None or beacon.time - last.time > SLOT)
            backlog = self._timely if by_mac else self.late
            backlog.add(entry, kind, self._named_by(entry, neighbor))

    def _named_by(self, entry: Entry, neighbor: Neighbor) -> list[Entry]:
        hints, waiting = entry.beacon.true_hints, self.queues.by_digest
        self._naming.mentions.append(hints)
        named: list[Entry] = []
        for hint in hints if neighbor.trusted else ():
            if hint in waiting and (other := waiting[hint]) not in named:
                named.append(other)
        return named

    def _sealed(self, entry: Entry, neighbor: Neighbor) -> None:
        beacon, spent = entry.beacon, neighbor.standing.credit < bounds.URGENT_BURST
        if spent and not motion.urgent(beacon, neighbor.before(beacon.time)):
            self._urgency.note_calm(neighbor)
        if self.queues.strangers.size:
            self._strangers.note_rumors(beacon)
        self._naming.sealed(entry, neighbor)

    def delay_of_alert(self, entry: Entry, neighbor: Neighbor) -> float:
        return self._urgency.delay_by_distance(neighbor, entry.beacon.time)

    def alert_accepted(self, neighbor: Neighbor, now: int) -> None:
        self._urgency.confirm(neighbor, now)

    def checked(self, entry: Entry, now: int) -> None:
        if entry.neighbor is not None and not entry.valid:
            entry.neighbor.standing.suspect_slots.add(entry.beacon.time)
        self._urgency.checked(entry, now)
        self._strangers.chains.checked(entry, now)
        self._timely.checked(entry)
        self.late.checked(entry)

    def choose_hints(self, verified: list[Entry], count: int) -> list[Entry]:
        return self._naming.choose(verified, super().choose_hints(verified, count))

    def tick(self, now: int, here: Status, neighbors: Neighbors) -> None:
        self.here = here
        self._urgency.tick(here, neighbors)
        self._strangers.tick(now, neighbors)
        self.hears_of_all_strangers = self._strangers.at_a_change
        self._timely.tick()
        self.late.tick()

    def forget_failures(self) -> None:
        self._strangers.chains.forget()
        self._timely.forget_failures()
        self.late.forget_failures()

"""The one door to applications.

Invariants:
- Each (pseudonym, slot) passes at most once, and so does each alert.
- A pseudonym is reported as found before anything of it passes.
"""

from typing import Final

from obud.base.cache import Cache
from obud.base.units import SECOND
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.events import Accepted, Found, Lost
from obud.protocol.motion import plausible
from obud.protocol.reasons import Doubt, Drop, Route
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.parts.life_cycle import ACCEPTED
from obud.protocol.receiving.parts.told import Told
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.wire.beacon import Beacon

FLOOR_REACH: Final = 60 * SECOND
"""A floor further ahead of the clock than this stems from a wrong clock, and would blind us."""
_NO_DEADLINE: Final = 1 << 60


class Delivery:
    """Accepts beacons, and reports neighbors as found or lost."""

    def __init__(self, common: Common, auditor: Auditor, horizon: int) -> None:
        self._queues, self._policy, self._events = common.queues, common.policy, common.events
        self._auditor, self._accepts_unsigned = auditor, common.policy.terms.accepts_unsigned
        self.deadline = common.max_age if common.policy.terms.fresh_only else _NO_DEADLINE
        """The greatest age at which a beacon is still delivered."""
        self.accepted = dict.fromkeys(Route, 0)
        self.sealed = 0
        """Those accepted by a seal. They count as accepted by MAC too."""
        self.alerts = 0
        """They count as accepted by signature too."""
        self.doubted = dict.fromkeys(Doubt, 0)
        self._alerts, self._told = common.alerts, Told()
        self._announced: Cache[bytes, int] = Cache(bounds.NEIGHBORS)
        """The pseudonyms that an alert alone has made us report as found, and when it came."""
        self.current_time = 0
        """It is later than a datagram's arrival while there is a backlog."""
        self.horizon = horizon
        """The newest time delivered."""
        self._floor = self._sure_floor = horizon
        """Up to here, anyone's slots count as delivered: their records are gone.

        The floor is higher than the sure one only by what a crash has made us assume."""
        self.refused_though_signed = 0, Drop.DUPLICATE
        """How many beacons were dropped here after a valid signature, and why the last was."""

    def assume_delivered(self, until: int) -> None:
        self._floor = max(self._floor, until)

    def delivered(self, beacon: Beacon, neighbor: Neighbor) -> bool:
        return beacon.time <= self._floor or neighbor.delivered.holds(beacon.time)

    def unsigned(
        self, entry: Entry, neighbor: Neighbor, by: Route, now: int, sealer: Entry | None = None
    ) -> bool:
        """Accept a beacon that a hint, MAC or seal speaks for, unless it needs its signature."""
        if not self._accepts_unsigned:
            self._policy.endorsed(entry)
            return False
        beacon, signed = entry.beacon, neighbor.last_signed
        if beacon.encoded_status != signed.encoded_status and not plausible(beacon, signed):
            self._auditor.suspect(entry)
            return False
        return self.accept(entry, neighbor, by, now, sealer)

    def accept(
        self, entry: Entry, neighbor: Neighbor, by: Route, now: int, sealer: Entry | None = None
    ) -> bool:
        """Deliver a beacon, or drop it if its slot was delivered or it has grown too old."""
        beacon = entry.beacon
        time = beacon.time
        before = neighbor.newest
        news = (before is None or before.time < time) and self._floor < time
        if not news and self.delivered(beacon, neighbor):
            return self._refuse(entry, Drop.DUPLICATE)
        if not self._passes(entry, by, now):
            return False
        neighbor.delivered.add(time)
        if news:
            neighbor.newest = beacon
        else:
            before = neighbor.before(time)
        if sealer is not None:
            # A sealer stands on its own proof, so beacons do not keep each other in memory.
            sealer.unseal()
            entry.sealed_by = sealer
            self.sealed += 1
        neighbor.recent.append(entry)
        neighbor.accepted_at = now
        if not neighbor.present and not neighbor.gone(now):
            neighbor.present = True
            if self._announced.pop(neighbor.pseudonym, None) is None:
                self._events.append(Found(neighbor.pseudonym, self._first_heard(entry), now))
        told = self._told.take(beacon) if beacon.has_payload else ()
        sealed, doubt = sealer is not None, self._doubt_about(beacon, neighbor, by)
        self._events.append(Accepted(beacon, by, entry.arrival, now, before, sealed, told, doubt))
        if neighbor.waiting:
            for rival in neighbor.waiting_in(time):
                self._queues.drop(rival, Drop.DUPLICATE)
        return True

    def alert_delivered(self, alert: Beacon) -> bool:
        return alert.time <= self._floor or (alert.pseudonym, alert.time) in self._alerts

    def accept_alert(self, entry: Entry, neighbor: Neighbor | None, now: int) -> None:
        """Deliver an alert whose signature is valid, unless it was delivered or is too old."""
        alert = entry.beacon
        if self.alert_delivered(alert):
            self._queues.drop(entry, Drop.DUPLICATE)
            return
        if not self._passes(entry, Route.SIGNATURE, now):
            return
        self.alerts += 1
        self._told.add(alert)
        self._alerts[alert.pseudonym, alert.time] = alert
        if len(self._alerts) > bounds.NEIGHBORS:
            self._forget_until(self._alerts.pop(next(iter(self._alerts))).time)
        if neighbor is None or not neighbor.present:
            if alert.pseudonym not in self._announced:
                self._events.append(Found(alert.pseudonym, entry.arrival, now))
            self._announced.put(alert.pseudonym, now)
        by = Route.SIGNATURE
        doubt = None if neighbor is None else self._doubt_about(alert, neighbor, by)
        self._events.append(Accepted(alert, by, entry.arrival, now, None, False, (), doubt))

    def _doubt_about(self, beacon: Beacon, neighbor: Neighbor, by: Route) -> Doubt | None:
        """One that a hint has accepted is judged later, once its MAC or signature has passed."""
        if by is Route.HINT:
            doubt = neighbor.motion.doubt_at(beacon.time)
        else:
            doubt = neighbor.motion.take(beacon.time, beacon.status)
        if doubt is not None:
            self.doubted[doubt] += 1
        return doubt

    def _passes(self, entry: Entry, by: Route, now: int) -> bool:
        """Count it as accepted, or drop it if it has grown too old."""
        time = entry.beacon.time
        oldest = (now if now > self.current_time else self.current_time) - self.deadline
        if time < oldest or entry.arrival < oldest:
            return self._refuse(entry, Drop.TOO_LATE)
        if time > self.horizon:
            self.horizon = time
        self._queues.move(entry, ACCEPTED, by)
        self.accepted[by] += 1
        return True

    def _refuse(self, entry: Entry, reason: Drop) -> bool:
        self._queues.drop(entry, reason)
        if entry.valid:
            self.refused_though_signed = self.refused_though_signed[0] + 1, reason
        return False

    def _first_heard(self, entry: Entry) -> int:
        """When the first beacon of its chain arrived, among those that still wait."""
        beacon = entry.beacon
        for other in self._queues.strangers_named(beacon.certificate):
            behind = beacon.time - other.beacon.time
            if 0 < behind < bounds.REPLAY_WINDOW * SLOT and beacon.continues(other.beacon):
                return min(other.arrival, entry.arrival)
        return entry.arrival

    def sweep(self, neighbors: Neighbors, now: int) -> None:
        """Report those that have fallen silent."""
        for pseudonym, since in list(self._announced.items()):
            if abs(now - since) > bounds.NEIGHBOR_TIMEOUT:
                del self._announced[pseudonym]
                self._events.append(Lost(pseudonym, now))
        for neighbor in neighbors.values():
            if neighbor.present and neighbor.gone(now):
                self.lose(neighbor, now)
                self._auditor.no_key_coming(neighbor)
            elif neighbor.recent and now - neighbor.accepted_at > 2 * bounds.NEIGHBOR_TIMEOUT:
                neighbor.recent.clear()
                neighbor.sealers.clear()

    def lose(self, neighbor: Neighbor, now: int) -> None:
        if neighbor.present:
            neighbor.present = False
            self._events.append(Lost(neighbor.pseudonym, now))

    def outlive(self, neighbor: Neighbor) -> None:
        """Keep a neighbor's slots counted as delivered, though its record is about to go."""
        if neighbor.newest is not None:
            self._forget_until(neighbor.newest.time)

    def _forget_until(self, time: int) -> None:
        self._sure_floor = max(self._sure_floor, time)
        self._floor = max(self._floor, self._sure_floor)

    def start_clock(self, now: int) -> None:
        self.current_time = now
        if self._sure_floor > now + FLOOR_REACH:
            self._floor = self._sure_floor = 0
        for key in [key for key in self._alerts if key[1] > now + FLOOR_REACH]:
            del self._alerts[key]  # Forgotten later, it would raise the floor that far.
        # The run that crashed lies in the past, whatever the clock read when we started.
        self._floor = max(self._sure_floor, min(self._floor, now))
        if self.horizon > now + FLOOR_REACH:
            self.horizon = 0

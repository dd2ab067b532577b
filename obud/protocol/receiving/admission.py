from typing import Final

from obud.protocol.constants import SLOT
from obud.protocol.reasons import Drop
from obud.protocol.receiving.alerts.stage import Alerts
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.records import Entry
from obud.protocol.receiving.tesla import MAX_WALK, Tesla
from obud.protocol.wire.beacon import Beacon

SETTLING: Final = 3 * SLOT
"""After a start or a clock step, no MAC counts until senders that are ahead could show it."""


class Admission:
    """The first stage: refuse what needs no check to refuse, and queue the rest."""

    def __init__(self, common: Common, tesla: Tesla, hints: Hints, alerts: Alerts) -> None:
        self._certificates, self._neighbors = common.certificates, common.neighbors
        self._queues, self._policy = common.queues, common.policy
        self._tesla, self._uses_keys = tesla, common.policy.terms.uses_keys
        self._hints, self._awaited, self._alerts = hints, hints.awaited, alerts
        self._early_age, self._greatest_age = -common.max_skew, common.max_age
        # TESLA's safety condition: even by a clock that is ahead, the slot has not ended.
        self._timely_age = SLOT - common.max_skew
        self._settled_at = 0
        self.coarse_clock = False
        """Our clock may be further off than the skew allows, so no beacon is timely."""
        self.received = 0

    def start_clock(self, now: int) -> None:
        self._settled_at = now + SETTLING

    def refuse(self, reason: Drop) -> Drop:
        """Count a datagram as received and dropped."""
        self.received += 1
        return self._queues.turn_away(reason)

    def beacon_reception(self, beacon: Beacon, arrival: int) -> Drop | None:
        """Algorithm 1, after the checks that cost nothing."""
        certificate, certificates = beacon.certificate, self._certificates
        age = arrival - beacon.time
        neighbor = self._neighbors.get(certificate)
        if neighbor is None:
            if certificate in certificates.own:
                return self.refuse(Drop.OWN)
            if not certificate.startswith(certificates.prefix):
                return self.refuse(Drop.FOREIGN_ISSUER)
        if age < self._early_age:
            if beacon.in_period and not beacon.alert:
                self._tesla.came_early(beacon, arrival, neighbor)
            if -age > self._greatest_age:
                return self.refuse(Drop.FUTURE)
        elif age > self._greatest_age:
            return self.refuse(Drop.STALE)
        if not beacon.in_period:
            return self.refuse(Drop.OUTSIDE_VALIDITY)
        if neighbor is None and certificate in certificates.rejected:
            if (reason := certificates.rejected[certificate]) is Drop.REVOKED:
                certificates.revoked_on_air.put(beacon.pseudonym, arrival)
            return self.refuse(reason)
        if beacon.alert:
            self.received += 1
            return self._alerts.admit(Entry(beacon, arrival, False), neighbor)
        timely = age < self._timely_age and arrival >= self._settled_at and not self.coarse_clock
        ahead = None
        if neighbor is not None and self._uses_keys:
            ahead = beacon.time - neighbor.anchor.time
            if 0 < ahead <= MAX_WALK:  # Its key is news, so no twin waits among the neighbors'.
                self.received += 1
                return self._tesla.with_new_key(Entry(beacon, arrival, timely), neighbor, arrival)
            # Of an earlier slot we hold the key already, whatever our clock says.
            timely = timely and ahead >= 0
        queues = self._queues
        twin = queues.by_digest.get(beacon.digest)
        if twin is not None and twin.beacon.raw == beacon.raw:
            return self.refuse(Drop.DUPLICATE)

        self.received += 1
        entry = Entry(beacon, arrival, timely)
        if neighbor is not None and ahead is not None and -MAX_WALK <= ahead <= 0:
            return self._tesla.with_old_key(entry, neighbor, arrival)
        queues.add_stranger(entry)
        familiar = entry.older is not None or certificate in certificates.valid
        if familiar or beacon.has_payload or self._policy.hears_of_all_strangers:
            self._policy.stranger_arrived(entry, familiar)
        if self._awaited and (hinting := self._awaited.pop(beacon.digest, None)):
            self._hints.name_stranger(entry, hinting)
        return None

from collections import deque
from collections.abc import Container

from obud.protocol.constants import COARSE_CLOCK, SLOT
from obud.protocol.events import Job
from obud.protocol.reasons import Drop, Route
from obud.protocol.receiving.alerts.stage import Alerts
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.demands import Demands
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.neighbors import Roster
from obud.protocol.receiving.parts.life_cycle import CHECKING, WAITING
from obud.protocol.receiving.records import Entry
from obud.protocol.receiving.scheduler import Scheduler, Source, Work
from obud.protocol.receiving.seals import Seals
from obud.protocol.receiving.tesla import Tesla


class Checks:
    """Hands out signature checks one at a time, and acts on their results."""

    def __init__(
        self,
        common: Common,
        tesla: Tesla,
        seals: Seals,
        hints: Hints,
        delivery: Delivery,
        auditor: Auditor,
        alerts: Alerts,
    ) -> None:
        self._certificates, self._queues = common.certificates, common.queues
        self._tesla, self._seals, self._hints, self._delivery = tesla, seals, hints, delivery
        self._auditor, self._roster = auditor, Roster(common, tesla, delivery)
        self._alerts = alerts
        self._policy = policy = common.policy
        self._uses_keys, self.demands = policy.terms.uses_keys, Demands(common)
        self._under_way: Entry | None = None
        self._begun: list[Entry] = []
        """The checks that earlier ones have made necessary."""
        sources = {
            Work.BEGUN: Source(self._begun, self._take_begun),
            Work.DEMANDS: Source(self.demands.waiting, self.demands.take),
            Work.AUDITS: Source(auditor.suspects, auditor.take_suspect),
            Work.UNCONFIRMED: Source(auditor.unconfirmed, auditor.take_unconfirmed),
            Work.SPOT_CHECKS: Source(common.neighbors, auditor.spot_check),
            Work.HINTED: Source(hints.strangers.senders, hints.strangers.take),
        }
        if policy.terms.uses_alerts:
            sources |= alerts.work()
        self.scheduler = Scheduler(sources | policy.work(), policy.terms.spot_share, policy.rng)
        self.verified: deque[Entry] = deque(maxlen=32)
        """What our own hints may name."""

    def next_job(self, now: int, next_beacon: int) -> Job | None:
        if self._under_way is not None:
            return None
        certificates = self._certificates
        while (entry := self.scheduler.choose(now, next_beacon)) is not None:
            if entry.state & WAITING:
                self._queues.move(entry, CHECKING)
            revoked = certificates.revoked
            if revoked and entry.by is None and entry.beacon.pseudonym in revoked:
                self._reject(entry, Drop.REVOKED)
                self.scheduler.done(entry, now)
                continue
            self._under_way = entry
            certified = entry.neighbor is not None or entry.beacon.certificate in certificates.valid
            return Job(entry.beacon, None if certified else certificates.authority)
        return None

    def _take_begun(self, now: int, next_beacon: int) -> Entry:
        return self._begun.pop()

    def finish(self, job: Job, valid: bool, now: int) -> None:
        entry, certificates = self._under_way, self._certificates
        if entry is None or entry.beacon is not job.beacon:
            raise ValueError("that is not the check which is out")
        self._under_way = None
        if valid and job.authority is not None:
            certificates.valid.put(job.beacon.certificate, None)
            self._begun.append(entry)
            return
        entry.checked(valid)
        if certificates.revoked and job.beacon.pseudonym in certificates.revoked:
            if entry.by is None:
                self._reject(entry, Drop.REVOKED)
        elif valid and job.beacon.alert:
            self._alerts.signed(entry, now)
        elif valid:
            self._cooperative_verification(entry, now)
        elif job.authority is not None:
            self._reject(entry, Drop.BAD_CERTIFICATE)
        else:
            self._queues.drop(entry, Drop.BAD_SIGNATURE)
        self.scheduler.done(entry, now)
        if job.beacon.alert:  # No hint names it, and nothing rests on it.
            return
        self._auditor.checked(entry, self._hints.take_hinting(entry), now)
        if sealer := entry.unchecked_sealer():
            self._begun.append(sealer)
        self._policy.checked(entry, now)
        self.demands.answer_the_decided()

    def _cooperative_verification(self, entry: Entry, now: int) -> None:
        """Algorithm 3, for a beacon whose signature is valid."""
        beacon = entry.beacon
        neighbor = self._roster.table.get(beacon.certificate) or self._roster.meet(beacon, now)
        if COARSE_CLOCK in beacon.hints:
            self._tesla.may_run_ahead(neighbor)
        if (beacon.time - neighbor.anchor.time) % SLOT:
            self._queues.drop(entry, Drop.OFF_PHASE)  # Or it could fit many beacons into a slot.
            return
        if entry.neighbor is not neighbor:
            self._queues.attribute(entry, neighbor)
        neighbor.signed_at = now
        if beacon.time > neighbor.last_signed.time:
            neighbor.last_signed = beacon
        if beacon.time > entry.arrival or beacon.time > neighbor.anchor.time:
            self._tesla.signed(entry, neighbor, now)
        if entry.state == CHECKING:
            self._delivery.accept(entry, neighbor, Route.SIGNATURE, now)
        self.verified.append(entry)
        self._seals.count(entry, neighbor, now)
        if self._uses_keys and beacon.certificate in self._queues.by_certificate:
            self._tesla.adopt(neighbor, now)
        if neighbor.trusted:
            self._hints.follow(entry, now)
        elif not neighbor.proven_liar:
            self._hints.test(entry, now)

    def _reject(self, entry: Entry, reason: Drop) -> None:
        certificate = entry.beacon.certificate
        self._certificates.rejected.put(certificate, reason)
        self._queues.drop(entry, reason)
        for named in self._queues.strangers_named(certificate):
            self._queues.drop(named, reason)

    def pending(self) -> int:
        """The beacons that have left the queues for a check, and are still undecided."""
        begun = (self._under_way, *self._begun)
        return sum(each is not None and each.state == CHECKING for each in begun)

    def revoke(self, revoked: Container[bytes], now: int) -> None:
        self._certificates.revoked = revoked
        self._certificates.forget_rejected(Drop.REVOKED)
        for certificate, neighbor in list(self._roster.table.items()):
            if neighbor.pseudonym in revoked:
                self._certificates.rejected.put(certificate, Drop.REVOKED)
                self._roster.forget(neighbor, Drop.REVOKED, now)

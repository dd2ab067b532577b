"""Hands out signature checks one at a time, and acts on their results."""

from collections import deque
from collections.abc import Iterable
from typing import Final

from obud.protocol.constants import SLOT
from obud.protocol.native import mypyc_attr
from obud.protocol.reasons import Drop, Route
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.certificates import Certificates
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.demands import Demands
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.neighbors import Roster
from obud.protocol.receiving.policy import Policy
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry
from obud.protocol.receiving.tesla import Tesla
from obud.protocol.wire.beacon import Beacon

_SIGNATURE: Final = Route.SIGNATURE


@mypyc_attr(acyclic=True)
class Job:
    """One signature check: of the beacon's certificate if `authority` is set, else of itself."""

    __slots__ = ("authority", "beacon")

    def __init__(self, beacon: Beacon, authority: bytes | None) -> None:
        self.beacon, self.authority = beacon, authority

    def run(self) -> bool:
        if self.authority is None:
            return self.beacon.signed()
        return self.beacon.certified_by(self.authority)


class Checks:
    def __init__(
        self,
        certificates: Certificates,
        roster: Roster,
        queues: Queues,
        tesla: Tesla,
        hints: Hints,
        delivery: Delivery,
        auditor: Auditor,
        demands: Demands,
        policy: Policy,
    ) -> None:
        self._certificates, self._roster, self._queues = certificates, roster, queues
        self._tesla, self._hints, self._delivery = tesla, hints, delivery
        self._auditor, self._demands, self._policy = auditor, demands, policy
        self._uses_keys = policy.uses_keys
        self._under_way: Entry | None = None
        self._half_done: Entry | None = None
        """Its certificate has passed. Only an urgent beacon goes before its signature."""
        self.verified: deque[Entry] = deque(maxlen=32)
        """What our own hints may name."""

    def next_job(self, now: int, next_beacon: int) -> Job | None:
        """The next signature check. Its result goes to `finish` before this is called again."""
        certificates = self._certificates
        while (entry := self._select(now, next_beacon)) is not None:
            self._queues.remove(entry)
            revoked = certificates.revoked
            if revoked and entry.by is None and entry.beacon.pseudonym in revoked:
                self._reject(entry, Drop.REVOKED)
                continue
            self._under_way = entry
            certified = entry.neighbor is not None or entry.beacon.certificate in certificates.valid
            return Job(entry.beacon, None if certified else certificates.authority)
        return None

    def _select(self, now: int, next_beacon: int) -> Entry | None:
        demanded, policy = self._demands.waiting, self._policy
        half_done = self._half_done
        if half_done is None and demanded and self._demands.due():
            return demanded[0]
        if policy.alarmed and (urgent := policy.urgent()):
            return urgent
        if half_done is not None:
            self._half_done = None
            return half_done
        return (
            self._auditor.due()
            or policy.select(now, next_beacon)
            or self._auditor.spare()
            or (demanded[0] if demanded else None)
        )

    def finish(self, job: Job, valid: bool, now: int) -> None:
        entry, certificates = self._under_way, self._certificates
        assert entry is not None and entry.beacon is job.beacon
        self._under_way = None
        if valid and job.authority is not None:
            certificates.valid.put(job.beacon.certificate, None)
            self._half_done = entry
            return
        entry.valid = valid
        if certificates.revoked and job.beacon.pseudonym in certificates.revoked:
            if entry.by is None:
                self._reject(entry, Drop.REVOKED)
        elif valid:
            self._cooperative_verification(entry, now)
        elif job.authority is not None:
            self._reject(entry, Drop.BAD_CERTIFICATE)
        else:
            self._queues.drop(entry, Drop.BAD_SIGNATURE)
        voucher = None if entry.voucher is None else self._hints.take_voucher(entry)
        self._auditor.checked(entry, voucher, now)
        self._policy.checked(entry, now)
        if self._demands.waiting:
            self._demands.answer(entry)

    def _cooperative_verification(self, entry: Entry, now: int) -> None:
        """Algorithm 3, for a beacon whose signature is valid."""
        beacon = entry.beacon
        neighbor = self._roster.table.get(beacon.certificate) or self._roster.meet(beacon, now)
        if beacon is not neighbor.anchor and (beacon.time - neighbor.anchor.time) % SLOT:
            self._queues.drop(entry, Drop.OFF_PHASE)  # Or it could fit many beacons into a slot.
            return
        if entry.neighbor is not neighbor:
            self._queues.attribute(entry, neighbor)
        neighbor.signed_at = now
        if beacon.time > neighbor.last_signed.time:
            neighbor.last_signed = beacon
        if beacon.time > entry.arrival or beacon.time > neighbor.anchor.time:
            self._tesla.signed(entry, neighbor, now)
        if entry.by is None and not entry.dropped:
            self._delivery.accept(entry, neighbor, _SIGNATURE, now)
        self.verified.append(entry)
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
        begun = (self._under_way, self._half_done)
        return sum(each is not None and each.by is None and not each.dropped for each in begun)

    def revoke(self, pseudonyms: Iterable[bytes], now: int) -> None:
        """Replace the set of revoked pseudonyms."""
        self._certificates.revoked = revoked = set(pseudonyms)
        for certificate, neighbor in list(self._roster.table.items()):
            if neighbor.pseudonym in revoked:
                self._certificates.rejected.put(certificate, Drop.REVOKED)
                self._roster.forget(neighbor, Drop.REVOKED, now)

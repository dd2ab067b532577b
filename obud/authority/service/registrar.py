"""The service's rules: what a vehicle may ask for, and what it gets. Each call waits for the disk.

Invariant: `hello` and `call` give out a list, whatever is wrong with the disk or the records.
"""

from dataclasses import dataclass
from typing import Any

import cbor2

from obud.authority.issuer import EVIDENCE_FOLDER, Authority
from obud.authority.overview import clone_warning
from obud.authority.schema import ACTIVE, REMOVED, Issued, Registered
from obud.authority.service.archive import Archive
from obud.authority.service.contacts import Contacts
from obud.authority.service.issuing import Issuing
from obud.authority.service.troubles import CLOCK, Troubles
from obud.authority.timekeeping import Verdict
from obud.base.logs import log
from obud.linux import time_service
from obud.pki import messages, shapes, store
from obud.pki.evidence import Evidence
from obud.pki.health import REPORT, HealthReport
from obud.pki.messages import Answer, Call, Hello, Offer, Piece, Refusal
from obud.pki.revocation import RevocationList

REISSUE_S = 3600
"""A list is made anew at this age, so that its date tells a vehicle how fresh its knowledge is."""
REISSUE_PAUSE_S = 10
"""The least time between two such lists, however the witnesses of the time waver."""
MAX_EVIDENCE = 10
"""Files that are kept against one vehicle, for each time that it has joined."""
_ONLY_THE_LIST = "the authority cannot read this vehicle's record, and renews nothing; see its log"


@dataclass(frozen=True)
class SignedRequest:
    """A vehicle's request, whose signature by `key` is valid."""

    name: str
    key: bytes
    body: bytes
    now: int
    """What our clock reads."""
    its_clock_s: int | None = None

    def decoded(self, shape: object) -> Any:
        try:
            return shapes.loads(self.body, shape)
        except ValueError as error:
            raise Refusal(400, f"the request is malformed: {error}") from error


class Registrar:
    """Answers each kind of request by the method of that name, or raises a Refusal."""

    def __init__(
        self,
        authority: Authority,
        hours: float,
        lifetime: int,
        auto_revoke: bool,
        archive: Archive | None = None,
    ) -> None:
        self._archive = archive
        self.authority, self._records, self._lists = authority, authority.records, authority.lists
        self._issuing, self._lifetime_s = Issuing(authority, hours, lifetime), lifetime
        self._auto_revoke, self._writing = auto_revoke, authority.database.writing
        self.troubles, self.contacts = Troubles(), Contacts(authority.database)
        self._reissued_at_s = -float("inf")

    def answer(self, kind: str, request: SignedRequest) -> bytes:
        assert kind in messages.MAX_BODY
        return bytes(getattr(self, "take_back" if kind == "list" else kind)(request))

    # Who asks, and when

    def member(self, name: str, key: bytes) -> Registered:
        """The vehicle of that name, if the key is its own."""
        vehicle = self._records.find(name)
        if vehicle is None or vehicle.key != key:
            raise Refusal(
                403, f"this key is not that of a vehicle named {name}; join with a new token"
            )
        return vehicle

    def _in_good_standing(self, request: SignedRequest) -> Registered:
        vehicle = self.member(request.name, request.key)
        if vehicle.state != ACTIVE:
            raise Refusal(403, f"{request.name} is revoked, and gets only the revocation list")
        return vehicle

    def time(self, now: int) -> Verdict:
        time = self.authority.time.verdict(now)
        if time.doubt:
            self.troubles.report(CLOCK, time.doubt)
        else:
            self.troubles.clear(CLOCK)
        return time

    # Joining

    def join(self, request: SignedRequest) -> bytes:
        """Admit a vehicle by its token. A join whose answer was lost may be repeated."""
        name, key, [secret] = request.name, request.key, request.decoded((16,))
        time, invitations = self.time(request.now), self.authority.invitations
        now_s = time.for_vehicle(request.its_clock_s or time.likely_s)
        try:
            invitations.valid(secret, name, key, now_s)  # A stranger never waits for the lock.
        except Refusal as refusal:
            raise Refusal(403, "; also, ".join(filter(None, [str(refusal), time.doubt]))) from None
        with self._writing():
            invitation = invitations.valid(secret, name, key, now_s)
            before = self._records.find(name) or Registered(name)
            if before.key == key and before.state == ACTIVE:
                invitations.use(invitation, key)
                return b""
            if before.key == key or invitation.key:
                raise Refusal(403, f"this key no longer counts for {name}; join with a new one")
            revoked = before.state != ACTIVE
            generation = before.generation + revoked
            from_s = 0 if revoked else self._issuing.hand_over(before, now_s, time)
            self._records.save(Registered(name, ACTIVE, generation, key, self._lifetime_s, from_s))
            invitations.use(invitation, key)
            self.contacts.start_anew(name)
        log.info("joined again" if before.key or generation else "joined", vehicle=name)
        return b""

    # The routine call

    def hello(self, request: SignedRequest) -> bytes:
        return cbor2.dumps(self._greet(request, Hello(*request.decoded(messages.HELLO))).offer)

    def call(self, request: SignedRequest) -> bytes:
        hello, *rest = request.decoded(messages.CALL)
        call = Call(Hello(*hello), *rest)
        return cbor2.dumps(self._greet(request, call.hello, call))

    def _greet(self, request: SignedRequest, hello: Hello, call: Call | None = None) -> Answer:
        """A revoked vehicle is told so, with the list as proof for its daemon."""
        vehicle, warnings = None, []
        with self.troubles.noted():
            vehicle = self.member(request.name, request.key)
        if vehicle and vehicle.state == ACTIVE and request.its_clock_s is not None:
            self.authority.time.hear(vehicle.name, request.its_clock_s)
        time = self.time(request.now)
        offer = Offer(time.earliest_s, 0, self._lifetime_s, time.earliest_s + 1, 0, 0, 0, b"")
        with self.troubles.noted():
            if vehicle:
                contact = self.contacts.note(vehicle.name, hello, call, time.likely_s)
                warnings.append(clone_warning(contact, time.likely_s))
                offer = self._issuing.offer(vehicle, time, request.its_clock_s)
        warnings.append(time.doubt if offer.horizon_s or not time.latest_s else _ONLY_THE_LIST)

        newest, changes = self.newest_list(time), b""
        if hello.digest not in (b"", newest.digest):
            with self.troubles.noted():
                if vehicle and not self._lists.knows(hello.digest):
                    offer = offer._replace(wants_list=1)
                elif call and call.takes_changes:
                    changes = self._lists.changes(hello.digest, newest)
        if not (offer.wants_list or changes or hello.digest == newest.digest):
            offer = offer._replace(revocations=newest.encode())
        return Answer(offer, changes, [each for each in warnings if each])

    def newest_list(self, time: Verdict) -> RevocationList:
        """A fresh one if it can be made at once, and else the last."""
        found, uptime_s = None, time_service.uptime_s()
        with self.troubles.noted():
            found = self._lists.newest()
            rested = uptime_s - self._reissued_at_s >= REISSUE_PAUSE_S
            if found is None or (rested and self._lists.is_outdated(time, REISSUE_S)):
                self._reissued_at_s = uptime_s
                with self._writing(wait=False):
                    if self._lists.newest() == found:
                        self.authority.publish(time, log.warning)
                found = self._lists.newest()
        if found := found or self._lists.on_file():
            return found
        raise Refusal(503, "the authority cannot make a revocation list; see its log")

    # Pseudonyms

    def pseudonyms(self, request: SignedRequest) -> bytes:
        vehicle, asked = self._in_good_standing(request), request.decoded(messages.KEYS)
        time = self.time(request.now)
        signatures, rows = self._issuing.certify(vehicle, asked, time, request.its_clock_s)
        with self._writing():
            self._issuing.record(self._in_good_standing(request), rows, time)
        self._in_good_standing(request)  # What it asked for may have given it away.
        return cbor2.dumps(signatures)

    # What vehicles bring

    def health(self, request: SignedRequest) -> bytes:
        """A revoked vehicle may report too."""
        if self.member(request.name, request.key).state == REMOVED:
            raise Refusal(403, f"{request.name} is removed from the fleet")
        report = HealthReport.of(request.decoded(REPORT))
        self.authority.reports.take(request.name, report, self.time(request.now).likely_s)
        return b""

    def record(self, request: SignedRequest) -> bytes:
        self._in_good_standing(request)
        if self._archive is None:
            raise Refusal(403, "it takes no records; start 'obud pki serve' with --records")
        piece = Piece(*request.decoded(messages.PIECE))
        return cbor2.dumps(self._archive.take(request.name, piece))

    def evidence(self, request: SignedRequest) -> bytes:
        """Check and keep evidence. It does not matter which vehicle brings it."""
        self._in_good_standing(request)
        try:
            evidence = Evidence.decode(request.body, "the evidence")
            liar = evidence.liar(self.authority.public_key, "the evidence")
        except store.StoreError as error:
            raise Refusal(422, str(error)) from error
        with self._writing():
            owner, end_s = self._records.owner_of(liar), evidence.accused.end_s
            if owner is None and self._lists.is_barred(liar, end_s):
                return b""  # It has been removed since.
            if owner and not self._records.is_current(owner):
                return b""  # It has been revoked since, and has joined again under new keys.
            if self._auto_revoke:
                self._evict(owner, liar, end_s, request.now)
            self.authority.database.after_commit(lambda: self._keep(evidence, owner, request.name))
        return b""

    def _evict(self, owner: Issued | None, liar: bytes, end_s: int, now: int) -> None:
        if owner and self._records.get(owner.vehicle).state != ACTIVE:
            return
        if owner:
            found = self.authority.revoke(owner.vehicle, None, now, log.warning)
            log.warning("revoked for lying", vehicle=owner.vehicle, serial=found.serial)
        elif end_s > (time := self.time(now)).earliest_s:  # A restore has lost whose it is.
            self._lists.bar([(liar, end_s)])
            self.authority.publish(time, log.warning)

    def _keep(self, evidence: Evidence, owner: Issued | None, reporter: str) -> None:
        store.make_folder(folder := self.authority.folder / EVIDENCE_FOLDER)
        store.make_folder(folder := folder / (owner.vehicle if owner else "_lost"))
        path = folder / f"{evidence.accused.pseudonym.hex()}.evidence"
        if not path.exists() and self.authority.evidence_against(folder.name)[1] < MAX_EVIDENCE:
            evidence.write(path)
            log.warning("a lie is proven", file=str(path), reported_by=reporter)

    def take_back(self, request: SignedRequest) -> bytes:
        """Take back a list that we signed, but do not remember."""
        self.member(request.name, request.key)
        try:
            found = RevocationList.decode(request.body, "the list")
            found.verify(self.authority.public_key, "the list")
        except store.StoreError as error:
            raise Refusal(422, str(error)) from error
        with self._writing():
            if not self._lists.knows(found.digest):
                warn = log.bind(shown_by=request.name).warning
                self.authority.publish(self.time(request.now), warn, [found])
        return b""

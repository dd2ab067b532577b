"""One round of `obud sync`: the list, the evidence and the renewal.

Invariant: none of the three fails for another. A new list is looked for between the steps, so
a long renewal on a slow link delays no revocation.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import cbor2

from obud import __version__
from obud.base import clock
from obud.base.errors import ObudError
from obud.base.text import Note, apart, utc
from obud.base.units import SECOND
from obud.fleet import renewal
from obud.fleet.handing_in import EvidenceFolder
from obud.fleet.holdings import Holdings
from obud.fleet.session import Session, decoded
from obud.pki import handover, messages, store
from obud.pki.credentials import Credentials
from obud.pki.membership import MEMBERSHIP_FILE, Membership
from obud.pki.messages import Answer, Call, Hello, Offer, Refusal
from obud.pki.revocation import RevocationList
from obud.protocol.wire.certificate import Credential

EVIDENCE_AT_ONCE = 16
CLOCKS_APART_S = 60
STALE = 2 * SECOND


class Revoked(Refusal):
    """This vehicle is. It still gets each list."""


class Sync:
    """Keeps one vehicle's folders in step with its authority.

    `tell` hears of each change, and `warn` of what needs a person but stops nothing.
    """

    def __init__(
        self,
        folder: Path,
        state: Path,
        tell: Note,
        url: str | None = None,
        warn: Note | None = None,
        clock_is_set: Callable[[], bool] = lambda: True,
    ) -> None:
        self._folder, self._url, self._clock_is_set = folder, url, clock_is_set
        self._tell, self._warn = tell, warn or tell
        self.evidence = EvidenceFolder(state / "evidence", tell)
        self._authority = self.membership().authority
        self._held = Holdings(folder, self._authority)
        self._warned: list[str] = []
        self._faults: list[ObudError] = []
        self._seen: tuple[object, set[Path]] = None, set()
        self._reported: Hello | None = None
        self._called_at = 0
        self.offer: Offer | None = None
        """The service's last."""
        self.no_round = threading.Event()
        """Set while no round is under way. Uploads wait for it, to leave the link to the round."""
        self.no_round.set()

    def membership(self) -> Membership:
        found = Membership.read(self._folder / MEMBERSHIP_FILE)
        return found._replace(url=self._url or found.url)

    def connect(self) -> Session:
        return Session(self.membership(), self._clock_s)

    def _clock_s(self) -> int | None:
        return clock.now() // SECOND if self._clock_is_set() else None

    def once(self, all_recorded: bool = False) -> None:
        with self.connect() as service:
            self.round(service, all_recorded)
        if fault := self.unstored():
            raise fault

    def round(self, service: Session, all_recorded: bool = False) -> None:
        """Does all that can be done, and then raises the first fault. See also `unstored`."""
        if service.me.authority != self._authority:
            self._authority = service.me.authority
            self._held = Holdings(self._folder, self._authority)
        self._faults = []
        with store.locked(self._folder), self._with_the_link():
            self._seen = store.stamp_of(self._folder / MEMBERSHIP_FILE), self.evidence.waiting()
            self.offer = self._call(service, new_ticket=True)
            self._call_if_stale(service)
            if not self.offer.revoked:
                evidence = self.evidence.in_any_order()
                self._hand_in(service, evidence[:EVIDENCE_AT_ONCE])
                with self._by_itself():
                    self._renew(service, all_recorded)
                if not self._faults:
                    self._hand_in(service, evidence[EVIDENCE_AT_ONCE:])
            if self._hello() != self._reported:
                with self._by_itself():
                    self._call(service)  # So that the fleet's table is right.
        if self.offer.revoked:
            name = service.me.name
            raise Revoked(403, f"{name} is revoked; to use it again, join with a new token")
        if self._faults:
            raise self._faults[0]

    @contextmanager
    def _with_the_link(self) -> Iterator[None]:
        self.no_round.clear()
        try:
            yield
        finally:
            self.no_round.set()

    @contextmanager
    def _by_itself(self) -> Iterator[None]:
        """Note a failure of this step, and go on with the others."""
        try:
            yield
        except ObudError as error:
            self._faults.append(error)

    def has_work(self) -> bool:
        """Whether something has changed in the folders since the last round."""
        membership, evidence = self._seen
        files = self._held.list.has_changed() or self._held.credentials.has_changed()
        joined = store.stamp_of(self._folder / MEMBERSHIP_FILE) != membership
        return files or joined or not self.evidence.waiting() <= evidence

    def unstored(self, retry: bool = False) -> store.StoreError | None:
        """Why what we hold is not on the disk, if so. The daemon gets that, and the list."""
        held = self._held
        if retry:
            with store.locked(self._folder):
                held.list.retry()
                held.credentials.retry()
        fault = held.list.fault or held.credentials.fault
        found = held.list.get() if held.list.fault else None
        handover.send(self._folder, str(fault or held.lack_of_room()), found)
        return fault

    # The call, and the list

    def _hello(self) -> Hello:
        credentials, found = self._held.credentials.get(), self._held.list.get()
        until_s = credentials.until(clock.now()) // SECOND if credentials else 0
        return Hello(__version__, until_s, *((found.serial, found.digest) if found else (0, b"")))

    def _ask(self, service: Session, new_ticket: bool = False, whole: bool = False) -> Answer:
        self._reported = hello = self._hello()
        if not service.can_wait():
            offer = decoded(service.ask("hello", cbor2.dumps(hello)), messages.OFFER)
            return Answer(Offer(*offer), b"", [])
        call = Call(hello, *self._held.tickets(new_ticket), int(not whole))
        offer, *rest = decoded(service.ask("call", cbor2.dumps(call)), messages.ANSWER)
        if call.ticket != call.next_ticket:
            self._held.ticket_was_seen(call.next_ticket)
        return Answer(Offer(*offer), *rest)

    def _call(self, service: Session, new_ticket: bool = False) -> Offer:
        asked_at_s, self._called_at = self._clock_s(), clock.now()
        answer, held = self._ask(service, new_ticket), self._held.list.get()
        self._pass_on(answer, asked_at_s)
        with self._by_itself():
            if answer.offer.wants_list and held:
                self._tell(f"the authority does not remember list {held.serial}, so it gets ours")
                service.ask("list", held.encode())
                answer = self._ask(service)
            self._keep_list(service, answer)
        self.offer = answer.offer
        return answer.offer

    def _call_if_stale(self, service: Session) -> None:
        """Call again after a slow step, since the list and the offer may be out of date."""
        if abs(clock.now() - self._called_at) > STALE:
            with self._by_itself():
                self._call(service)

    def _keep_list(self, service: Session, answer: Answer) -> None:
        held, source = self._held.list.get(), service.me.url
        if answer.changes and held:
            found = held.changed(answer.changes, source)
        elif answer.offer.revocations:
            found = RevocationList.decode(answer.offer.revocations, source)
        else:
            return
        try:
            found.verify(self._authority, source)
        except store.StoreError:
            if not answer.changes:
                raise
            self._keep_list(service, self._ask(service, whole=True)._replace(changes=b""))
            return
        if held and found.serial <= held.serial:
            raise ObudError(f"the authority offers list {found.serial}; keeping list {held.serial}")
        self._held.list.put(found)
        self.unstored()
        self._tell(f"fetched list {found.serial}, of {len(found.pseudonyms())} pseudonyms")

    def _pass_on(self, answer: Answer, asked_at_s: int | None) -> None:
        """Tell the user of the authority's warnings, each once for as long as it lasts."""
        warnings, its_s = [each[:500] for each in answer.warnings[:8]], answer.offer.now_s
        if asked_at_s is not None and not warnings:
            # It read its clock at some time between our question and now.
            ahead_s = its_s - min(max(its_s, asked_at_s), clock.now() // SECOND)
            if abs(ahead_s) > CLOCKS_APART_S:
                apart_by = apart(ahead_s)
                warnings.append(f"the authority's clock is {apart_by} ours; set the wrong one")
        for each in warnings:
            if each not in self._warned:
                self._warn(each)
        self._warned = warnings

    # Evidence and pseudonyms

    def _hand_in(self, service: Session, files: list[Path]) -> None:
        """Hand in evidence, until the first fault of the link or the service."""
        for count, path in enumerate(files, 1):
            try:
                self.evidence.hand_in(service, path)
                if count == len(files) or count % EVIDENCE_AT_ONCE == 0:
                    self._call(service)
            except store.StoreError as error:
                self._warn(str(error))
            except ObudError as error:
                self._faults.append(error)
                return

    def _kept(self, offer: Offer, new: list[Credential]) -> list[Credential]:
        credentials, found = self._held.credentials.get(), self._held.list.get()
        held = [*(credentials.pseudonyms if credentials else ()), *new]
        clocks_s = offer.now_s, clock.now() // SECOND
        return renewal.worth_keeping(held, clocks_s, found.pseudonyms() if found else ())

    def _renew(self, service: Session, all_recorded: bool) -> None:
        """Fetch new pseudonyms.

        Each batch is stored as it comes, so the vehicle can send after the first.
        """
        offer, me, size = self.offer, service.me, renewal.FIRST_BATCH
        assert offer is not None
        periods = rest = renewal.due(offer, self._kept(offer, []), me, all_recorded)
        while rest:
            began, batch, rest = time.monotonic(), rest[:size], rest[size:]
            new = renewal.certified(service, batch)
            size = renewal.next_batch(len(batch), time.monotonic() - began)
            Credentials.checked(
                Credentials(me.name, me.authority, new).stored(), me.authority, me.url
            )
            if kept := self._kept(offer, new):
                self._held.credentials.put(Credentials(me.name, me.authority, kept))
            if rest:
                self._call_if_stale(service)
        if periods:
            self._tell(f"got {len(periods)} pseudonyms, valid until {utc(periods[-1][1] * SECOND)}")

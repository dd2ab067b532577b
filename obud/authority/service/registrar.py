"""The service's rules: what a vehicle may ask for, and what it gets. Each call waits for the disk.

Invariant: a vehicle has one row for each moment, and that is written before the answer. So the same
request gets the same certificate, and a different key for that moment gets none.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import cbor2

from obud.authority import invitations, overview
from obud.authority.issuer import MAX_PSEUDONYMS, Authority
from obud.authority.records import Issued, Joined, end_of
from obud.base.errors import SettingsError
from obud.base.logs import log
from obud.base.text import utc
from obud.base.units import SECOND
from obud.pki import messages, shapes, store
from obud.pki.evidence import Evidence
from obud.pki.messages import Hello, Offer, Refusal
from obud.pki.revocation import RevocationList
from obud.protocol.wire import certificate, crypto

REISSUE = 3600 * SECOND
"""A list is made anew at this age, so that its date tells a vehicle how fresh its knowledge is."""
MAX_EVIDENCE = 10
"""Files that are kept against one vehicle."""
SLACK_S = 600
"""For a request that was made a while ago."""


@dataclass(frozen=True)
class SignedRequest:
    """A vehicle's request, whose signature by `key` is valid."""

    name: str
    key: bytes
    body: bytes
    now: int

    def decoded(self, shape: object) -> Any:
        try:
            return shapes.loads(self.body, shape)
        except ValueError as error:
            raise Refusal(400, f"the request is malformed: {error}") from error


class Registrar:
    """Answers each kind of request, or raises a Refusal."""

    def __init__(
        self, authority: Authority, hours: float, lifetime: int, auto_revoke: bool
    ) -> None:
        if hours * 3600 / lifetime > MAX_PSEUDONYMS:
            raise SettingsError(
                f"that makes over {MAX_PSEUDONYMS} pseudonyms for each vehicle; "
                "lower --hours or raise --lifetime"
            )
        self.authority, self._records, self._lists = authority, authority.records, authority.lists
        self._horizon_s, self._lifetime_s = round(hours * 3600), lifetime
        self._auto_revoke = auto_revoke

    def member(self, name: str, key: bytes) -> Joined:
        """The vehicle of that name, if the key is its own."""
        member = self._records.member(name)
        if member is None or member.key != key:
            raise Refusal(
                403, f"this key is not that of a vehicle named {name}; join with a new token"
            )
        return member

    def _in_good_standing(self, request: SignedRequest) -> Joined:
        member = self.member(request.name, request.key)
        if request.name in self._lists.revoked()[1]:
            raise Refusal(403, f"{request.name} is revoked, and gets nothing more")
        return member

    def join(self, request: SignedRequest) -> bytes:
        """Each step can be repeated, so a join that was cut short ends well at the next try."""
        name, [secret] = request.name, request.decoded((16,))
        with store.locked(self.authority.folder):
            before = self._records.member(name)
            revoked = name in self._lists.revoked()[1]
            repeated = before is not None and before.key == request.key
            if repeated and not revoked:
                return b""
            if repeated and self._rows(name, before):
                raise Refusal(403, f"{name} is revoked under this key; join with a new one")
            invitations.redeem(self.authority, secret, name, request.key, request.now)
            if not self._records.has(name):
                self._records.save(name, [])
            if revoked:
                self._lists.bar_pseudonyms_of(name)
                until_s, revoked_rows = 0, len(self._records.issued_to(name))
            else:
                until_s = end_of(self._rows(name, before))
                revoked_rows = before.revoked_rows if before else 0
            member = Joined(request.key, self._lifetime_s, until_s, revoked_rows)
            self._records.save_member(name, member)
            if revoked:
                self._lists.readmit(name)
        log.info("joined again" if revoked or before else "joined", vehicle=name)
        return b""

    def _rows(self, name: str, member: Joined | None) -> list[Issued]:
        """A vehicle's pseudonyms, without those that were revoked before it joined again."""
        return self._records.issued_to(name)[member.revoked_rows if member else 0 :]

    def hello(self, request: SignedRequest) -> bytes:
        """A revoked vehicle is told so, with the list as proof for its daemon."""
        name, member = request.name, self.member(request.name, request.key)
        hello = Hello(*request.decoded(messages.HELLO))
        overview.note_contact(self.authority, name, hello, request.now)
        newest = self.newest_list(request.now)
        differs = hello.digest not in (b"", newest.digest)
        wants_list = differs and not self._lists.knows(hello.digest)
        offer = Offer(
            now_s=request.now // SECOND,
            horizon_s=self._horizon_s,
            lifetime_s=member.lifetime_s,
            keys_from_s=member.keys_from_s,
            recorded_until_s=end_of(self._rows(name, member)),
            revoked=int(name in self._lists.revoked()[1]),
            wants_list=int(wants_list),
            revocations=b"" if wants_list or hello.digest == newest.digest else newest.encode(),
        )
        return cbor2.dumps(offer)

    def newest_list(self, now: int) -> RevocationList:
        def fresh() -> RevocationList | None:
            found = self._lists.newest()
            return found if found and found.made and abs(now - found.made) < REISSUE else None

        if found := fresh():
            return found
        with store.locked(self.authority.folder):
            return fresh() or self.authority.publish(now, log.warning)

    def pseudonyms(self, request: SignedRequest) -> bytes:
        member, asked = self._in_good_standing(request), request.decoded(messages.KEYS)
        if len(asked) > messages.MAX_KEYS:
            raise Refusal(413, f"one request may hold {messages.MAX_KEYS} keys at most")
        signatures, wanted = [], []
        for start_s, end_s, public_key, proof in asked:
            self._check_period(member, start_s, end_s, request.now // SECOND)
            terms = messages.possession_terms(member.key, start_s, end_s)
            if not crypto.verify(public_key, messages.POSSESSION, terms, proof):
                raise Refusal(400, "a key comes without proof that the vehicle holds it")
            raw = certificate.certify(self.authority.key, public_key, start_s, end_s)
            signatures.append(raw[-64:])
            wanted.append((crypto.pseudonym_of(raw), start_s, end_s))
        with store.locked(self.authority.folder):
            member = self._in_good_standing(request)
            issued = self._records.issued_to(request.name)
            if added := _new_rows(issued[member.revoked_rows :], wanted, request.name):
                self._records.save(request.name, issued + added)
        return cbor2.dumps(signatures)

    def _check_period(self, member: Joined, start_s: int, end_s: int, now_s: int) -> None:
        life_s = member.lifetime_s
        if end_s % life_s or not start_s == max(end_s - life_s, member.keys_from_s) < end_s:
            raise Refusal(400, f"pseudonyms live {life_s} s, and all vehicles change together")
        if not now_s - SLACK_S < end_s or start_s > now_s + self._horizon_s:
            raise Refusal(400, f"pseudonyms are issued for the next {self._horizon_s} s only")

    def evidence(self, request: SignedRequest) -> bytes:
        """Only the evidence counts, not who brings it."""
        self._in_good_standing(request)
        try:
            evidence = Evidence.decode(request.body, "the evidence")
            liar = evidence.liar(self.authority.public_key, "the evidence")
        except store.StoreError as error:
            raise Refusal(422, str(error)) from error
        owner = next(self._records.owning(liar), None)
        with store.locked(self.authority.folder):
            if owner is not None and not self._records.is_current(owner):
                return b""  # It has been revoked since, and has joined again under new keys.
            folder = self.authority.folder / overview.EVIDENCE / (owner.name if owner else "_lost")
            path = folder / f"{liar.hex()}.evidence"
            store.make_folder(folder)
            if not path.exists() and len(list(folder.glob("*.evidence"))) < MAX_EVIDENCE:
                evidence.write(path)
                log.warning("a lie is proven", file=str(path), reported_by=request.name)
            if not self._auto_revoke:
                return b""
            if owner is None:  # Its record went with a restore, so only that pseudonym is known.
                if liar not in dict(self._lists.history().barred):
                    self._lists.publish(request.now, bar=[(liar, evidence.accused.end_s)])
            elif owner.name not in self._lists.revoked()[1]:
                invitations.withdraw(self.authority, owner.name, request.now)
                found = self.authority.publish(request.now, log.warning, [owner.name])
                log.warning("revoked for lying", vehicle=owner.name, serial=found.serial)
        return b""

    def take_back(self, request: SignedRequest) -> bytes:
        """Take back a list that we signed, but do not remember."""
        self.member(request.name, request.key)
        try:
            found = RevocationList.decode(request.body, "the list")
            found.verify(self.authority.public_key, "the list")
        except store.StoreError as error:
            raise Refusal(422, str(error)) from error
        with store.locked(self.authority.folder):
            if recovery := self._lists.take_back(found, request.now):
                log.warning(recovery, shown_by=request.name)
        return b""


def _new_rows(held: list[Issued], wanted: list[Issued], name: str) -> list[Issued]:
    """Those of `wanted` that are not on record yet. None may share a moment with another."""
    taken = sorted((start_s, end_s, each) for each, start_s, end_s in held)
    added = []
    for row in wanted:
        pseudonym, start_s, end_s = row
        at = bisect_left(taken, (end_s,))
        if at and taken[at - 1][1] > start_s:
            if taken[at - 1][2] != pseudonym:
                moment = utc(start_s * SECOND)
                raise Refusal(409, f"{name} already has another pseudonym for {moment}")
        else:
            taken.insert(at, (start_s, end_s, pseudonym))
            added.append(row)
    return added

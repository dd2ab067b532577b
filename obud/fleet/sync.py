"""A vehicle's side: joining, and keeping its credentials, list and evidence in step.

Invariant: each of its keys follows from one secret, which is on the disk before the first
request, and never leaves. So whatever is cut short, asking again gives the same certificates.
"""

import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import cbor2
from nacl.signing import SigningKey

from obud import __version__
from obud.base.errors import ObudError, SettingsError, cause_of
from obud.base.text import Note, utc
from obud.base.units import SECOND
from obud.fleet.session import Session, address_of
from obud.pki import messages, shapes, store
from obud.pki.credentials import KEY_FILE, PSEUDONYMS_FILE, Credentials
from obud.pki.evidence import MAX_FILES
from obud.pki.membership import MEMBERSHIP_FILE, Membership
from obud.pki.messages import Hello, Offer, Refusal, Token
from obud.pki.revocation import LIST_FILE, RevocationList
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.certificate import Certificate, Credential

RENEW_AFTER = (1 / 8, 1 / 7)
"""The share of the horizon that is used up before renewal, between these, for each vehicle."""


def join(url: str, token: Token, folder: Path, tell: Note) -> None:
    """Make this vehicle's secret, and have the service accept it. `sync` does the rest."""
    address_of(url)
    _check_destination(folder, token)
    store.make_folder(folder)
    draft = folder / f".joining-{messages.digest_of(str(token).encode())[:8].hex()}"
    with store.locked(folder):
        if not draft.exists():
            Membership(url, token.name, token.authority, secrets.token_bytes(32)).write(draft)
        membership = Membership.read(draft)._replace(url=url)
        with _connect(membership) as service:
            try:
                service.ask("join", cbor2.dumps([token.secret]))
            except Refusal as refusal:
                if refusal.status == 403:
                    draft.unlink()
                raise
        membership.write(folder / MEMBERSHIP_FILE)
        draft.unlink()
    tell(f"joined as {token.name}")


def _check_destination(folder: Path, token: Token) -> None:
    if (folder / KEY_FILE).exists():
        raise SettingsError(f"{folder} holds an authority's private key; name another --out")
    held: Membership | Credentials | None = None
    if (folder / MEMBERSHIP_FILE).exists():
        held = Membership.read(folder / MEMBERSHIP_FILE)
    elif (folder / PSEUDONYMS_FILE).exists():
        held = Credentials.load(folder)
    if held and (held.name, held.authority) != (token.name, token.authority):
        raise ObudError(
            f"{folder} belongs to another vehicle or authority, and was kept; name a new folder"
        )


def _connect(membership: Membership) -> Session:
    return Session(membership.url, membership.authority, membership.name, membership.key)


def _decoded(answer: bytes, shape: object) -> Any:
    try:
        return shapes.loads(answer, shape)
    except ValueError as error:
        raise ObudError(f"the authority's answer is malformed ({error}); upgrade obud") from error


class Sync:
    """Keeps one vehicle's folders in step with its authority. `tell` hears of each change."""

    def __init__(self, folder: Path, state: Path, tell: Note, url: str | None = None) -> None:
        self._folder, self._evidence, self._tell = folder, state / "evidence", tell
        self._url = url
        self._held: tuple[object, list[Credential]] = None, []
        self.membership()

    def membership(self) -> Membership:
        found = Membership.read(self._folder / MEMBERSHIP_FILE)
        return found._replace(url=self._url or found.url)

    def once(self) -> None:
        """Hand in evidence, fetch the list, and renew if that is due."""
        with store.locked(self._folder), _connect(me := self.membership()) as service:
            offer = self._hello(service, me)
            if not offer.revoked and self._hand_in(service):
                offer = self._hello(service, me)
            changed = self._keep_list(offer, me)
            if offer.revoked:
                raise Refusal(403, f"{me.name} is revoked; to use it again, join with a new token")
            if self._renew(service, offer, me) or changed:
                self._keep_list(self._hello(service, me), me)  # So that the fleet's table is right.

    def evidence_waiting(self) -> list[Path]:
        return sorted(self._evidence.glob("*.evidence"))

    def _list(self, me: Membership) -> RevocationList | None:
        with suppress(store.StoreError):  # One that is damaged is fetched again.
            return RevocationList.read(self._folder / LIST_FILE, me.authority)
        return None

    def _pseudonyms(self) -> list[Credential]:
        """Those that we hold. Ours can be had again, so a damaged file counts as none."""
        try:
            status = (self._folder / PSEUDONYMS_FILE).stat()
            if (stamp := (status.st_ino, status.st_ctime_ns)) != self._held[0]:
                self._held = stamp, Credentials.load(self._folder).pseudonyms
        except (OSError, store.StoreError):
            self._held = None, []
        return self._held[1]

    def _hello(self, service: Session, me: Membership) -> Offer:
        held, found = self._pseudonyms(), self._list(me)
        until_s = held[-1].certificate.not_after // SECOND if held else 0
        hello = Hello(__version__, until_s, *((found.serial, found.digest) if found else (0, b"")))
        offer = Offer(*_decoded(service.ask("hello", cbor2.dumps(hello)), messages.OFFER))
        if offer.wants_list and found:
            self._tell(f"the authority does not remember list {found.serial}, so it gets ours")
            service.ask("list", found.encode())
            offer = Offer(*_decoded(service.ask("hello", cbor2.dumps(hello)), messages.OFFER))
        return offer

    def _keep_list(self, offer: Offer, me: Membership) -> bool:
        if not offer.revocations:
            return False
        found, held = RevocationList.decode(offer.revocations, me.url), self._list(me)
        found.verify(me.authority, me.url)
        if held and found.serial <= held.serial:
            raise ObudError(f"the authority offers list {found.serial}; keeping list {held.serial}")
        found.write(self._folder / LIST_FILE)
        self._tell(f"fetched list {found.serial}, of {len(found.pseudonyms())} pseudonyms")
        return True

    def _hand_in(self, service: Session) -> bool:
        """Each file is moved aside once the service has it, or has found it worthless."""
        waiting = self.evidence_waiting()
        for path in waiting:
            try:
                data = store.read_bytes(path, "check the state folder")
                if len(data) > messages.MAX_BODY["evidence"]:
                    raise Refusal(422, "it is too large to be evidence")
                service.ask("evidence", data)
            except Refusal as refusal:
                if refusal.status != 422:
                    raise
                self._set_aside(path, "refused", f"{path.name} was not taken: {refusal}")
            except store.StoreError as error:
                self._tell(str(error))  # It must not hold up the list and the renewal.
            else:
                self._set_aside(path, "sent", f"handed in {path.name}")
        return bool(waiting)

    def _set_aside(self, path: Path, where: str, news: str) -> None:
        folder = self._evidence / where
        try:
            store.make_folder(folder)
            path.replace(folder / path.name)
            for old in sorted(folder.iterdir(), key=lambda each: -each.stat().st_mtime)[MAX_FILES:]:
                old.unlink()
        except (OSError, store.StoreError) as error:
            cause = cause_of(error) if isinstance(error, OSError) else error
            news += f", but cannot move it to {folder}: {cause}"
        self._tell(news)

    def _renew(self, service: Session, offer: Offer, me: Membership) -> bool:
        found = self._list(me)
        revoked = found.pseudonyms() if found else ()
        # A minute's grace, since the daemon's clock may lag the service's.
        since = (offer.now_s - 60) * SECOND
        held = {
            each.certificate.not_after // SECOND: each
            for each in self._pseudonyms()
            if each.certificate.not_after > since and each.certificate.pseudonym not in revoked
        }
        # After a restore the service has fewer on record than we hold, and must see them again.
        wanted = [p for p in _periods(offer) if p[1] not in held or p[1] > offer.recorded_until_s]
        low, high = RENEW_AFTER
        spare_s = offer.horizon_s * (1 - low - (high - low) * bytes(me.key.verify_key)[0] / 256)
        due = wanted and (wanted[0][0] < offer.now_s + spare_s or wanted[0][1] in held)
        if not due:
            return False
        for at in range(0, len(wanted), messages.MAX_KEYS):
            issued = _certified(service, me, wanted[at : at + messages.MAX_KEYS])
            held |= {each.certificate.not_after // SECOND: each for each in issued}
        renewed = Credentials(me.name, me.authority, _in_turn(held))
        Credentials.checked(renewed.stored(), me.authority, me.url).save(self._folder, replace=True)
        self._tell(f"got {len(wanted)} pseudonyms, valid until {utc(renewed.not_after)}")
        return True


def _in_turn(by_end: dict[int, Credential]) -> list[Credential]:
    """In order of time. Of two that overlap, as they may after a restore, the later stays."""
    kept: list[Credential] = []
    for _, each in sorted(by_end.items(), reverse=True):
        if not kept or each.certificate.not_after <= kept[-1].certificate.not_before:
            kept.append(each)
    return kept[::-1]


def _periods(offer: Offer) -> Iterator[tuple[int, int]]:
    """The start and end of each pseudonym that may be asked for now."""
    life_s = offer.lifetime_s
    first_end_s = (max(offer.now_s, offer.keys_from_s) // life_s + 1) * life_s
    for end_s in range(first_end_s, offer.now_s + offer.horizon_s + life_s, life_s):
        if (start_s := max(end_s - life_s, offer.keys_from_s)) <= offer.now_s + offer.horizon_s:
            yield start_s, end_s


def _certified(
    service: Session, me: Membership, periods: list[tuple[int, int]]
) -> Iterator[Credential]:
    seeds, asked, member_key = [], [], bytes(me.key.verify_key)
    for start_s, end_s in periods:
        seeds.append(seed := me.seed(start_s, end_s))
        key, terms = SigningKey(seed), messages.possession_terms(member_key, start_s, end_s)
        proof = crypto.sign(key, messages.POSSESSION, terms)
        asked.append((start_s, end_s, bytes(key.verify_key), proof))
    answer = service.ask("pseudonyms", cbor2.dumps(asked))
    signatures, issuer = _decoded(answer, (64,) * len(asked)), crypto.issuer_of(me.authority)
    for (start_s, end_s, public_key, _), seed, signature in zip(
        asked, seeds, signatures, strict=True
    ):
        raw = certificate.encode(issuer, public_key, start_s, end_s, signature)
        yield Credential(Certificate.parse(raw), seed)

import math
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from nacl.signing import SigningKey

from obud.authority import upgrade
from obud.authority.database import DATABASE_FILE
from obud.authority.invitations import Invitations
from obud.authority.lists import EXPIRY_GRACE_S, Lists
from obud.authority.records import VehicleRecords
from obud.authority.reports import Reports
from obud.authority.schema import ACTIVE, CONTACTS, PREFIX, REMOVED, REVOKED, Issued, Registered
from obud.authority.timekeeping import ClockJudge, Verdict
from obud.base import clock
from obud.base.errors import ObudError, SettingsError
from obud.base.text import Note, utc
from obud.base.units import SECOND
from obud.pki import store
from obud.pki.credentials import (
    KEY_FILE,
    MAX_PSEUDONYMS,
    POSSIBLE_S,
    PSEUDONYMS_FILE,
    PUBLIC_KEY,
    PUBLIC_KEY_FILE,
    Credentials,
)
from obud.pki.revocation import LIST_FILE, REVOCATIONS, RevocationList
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.certificate import Credential

EVIDENCE_FOLDER = "evidence"
UNKNOWN_LIFE_S = 90 * 86_400
"""How long a pseudonym stays listed whose record was lost."""

PRIVATE_KEY = store.Format(
    "authority private key", 32, "name a folder that 'obud pki init' made", private=True
)


def _quiet(_: str) -> None:
    pass


class Authority:
    """The authority: issues pseudonyms, remembers whose they are, and revokes them.

    `now` is always what its own clock reads, which may be wrong.
    """

    def __init__(self, folder: Path, warn: Note = _quiet) -> None:
        """Open an authority's folder, and upgrade it if it has no database yet."""
        self.folder = folder
        self.key = SigningKey(PRIVATE_KEY.read(folder / KEY_FILE))
        self.public_key = bytes(self.key.verify_key)
        self.database = database = upgrade.opened(folder, self.public_key, warn)
        self.records, self.time = VehicleRecords(database), ClockJudge(database)
        self.lists = Lists(folder / LIST_FILE, self.key, database)
        self.invitations, self.reports = Invitations(database, self.public_key), Reports(folder)

    @classmethod
    def create(cls, folder: Path, now: int | None = None) -> "Authority":
        for name in (KEY_FILE, PUBLIC_KEY_FILE, DATABASE_FILE):
            if (folder / name).exists():
                raise ObudError(f"{folder} already holds {name}, which was kept; name a new folder")
        store.make_folder(folder)
        PRIVATE_KEY.write(folder / KEY_FILE, secrets.token_bytes(32))
        authority = cls(folder)
        PUBLIC_KEY.write(folder / PUBLIC_KEY_FILE, authority.public_key)
        authority.lists.publish(authority.time.verdict(now or clock.now()), step=0)
        authority.time.save()
        return authority

    def enroll(
        self, name: str, out: Path, now: int, hours: float, lifetime_s: int, renew: bool = False
    ) -> Credentials:
        """Write credentials that cover `hours` from now, with keys that the authority makes.

        A key depends only on the vehicle and the period. So enrolling again repeats the
        pseudonyms that overlap, and no vehicle ever holds two for one moment.
        """
        start_s = now // SECOND // lifetime_s * lifetime_s
        count = math.ceil((now / SECOND + hours * 3600 - start_s) / lifetime_s)
        if count > MAX_PSEUDONYMS:
            raise SettingsError(
                f"that makes {count} pseudonyms, and the limit is {MAX_PSEUDONYMS}; "
                "lower --hours or raise --lifetime"
            )
        if now // SECOND not in POSSIBLE_S:
            raise ObudError(f"the clock reads {utc(now)}, which is wrong; set it")
        time, end_s = self.time.verdict(now), start_s + count * lifetime_s
        with self.database.writing():
            vehicle = self._to_enroll(name)
            held = self._held_in(out, name, renew)
            for each in self.records.between(vehicle, start_s, end_s):
                if (life_s := each.end_s - each.start_s) != lifetime_s:
                    raise ObudError(
                        f"{name} still holds pseudonyms that live {life_s} s, and lifetimes "
                        f"may not overlap; use --lifetime {life_s}"
                    )
            starts = range(start_s, end_s, lifetime_s)
            issued = [self._issue(vehicle, start, start + lifetime_s) for start in starts]
            self.records.save(vehicle)
            self.records.add([row for row, _ in issued])
            self.time.save()
            pseudonyms = [each for _, each in issued]
            if time.doubt:  # What it holds may be what it needs now.
                since = time.earliest_s * SECOND
                before = [e for e in held if since < e.certificate.not_after <= start_s * SECOND]
                after = [e for e in held if e.certificate.not_before >= end_s * SECOND]
                pseudonyms = [*before[:MAX_PSEUDONYMS], *pseudonyms, *after[-MAX_PSEUDONYMS:]]
            credentials = Credentials(name, self.public_key, pseudonyms)
            self.database.after_commit(lambda: credentials.save(out, renew))
        return credentials

    def _to_enroll(self, name: str) -> Registered:
        vehicle = self.records.find(name) or Registered(name)
        if vehicle.state == REMOVED:
            return Registered(name, generation=vehicle.generation + 1)
        if vehicle.state == REVOKED:
            raise ObudError(f"{name} is revoked, and gets no more pseudonyms")
        if vehicle.key:
            raise ObudError(
                f"{name} has joined, so it already has pseudonyms under keys of its own; "
                "renew them with 'obud sync'"
            )
        return vehicle

    def _held_in(self, out: Path, name: str, renew: bool) -> list[Credential]:
        """The pseudonyms that enrolling into this folder replaces, if it may."""
        if (out / KEY_FILE).exists():
            raise SettingsError(f"{out} holds an authority's private key; name another --out")
        if not (out / PSEUDONYMS_FILE).exists():
            return []
        if not renew:
            raise ObudError(f"{out} already holds credentials; add --renew, or name a new folder")
        held = Credentials.load(out)
        if (held.name, held.authority) != (name, self.public_key):
            raise ObudError(
                f"{out} belongs to another vehicle or authority, and was kept; name a new folder"
            )
        return held.pseudonyms

    def _issue(self, vehicle: Registered, start_s: int, end_s: int) -> tuple[Issued, Credential]:
        name, generation = vehicle.name, vehicle.generation
        context = f"{start_s} {end_s} {name}{f' {generation}' if generation else ''}".encode()
        seed = crypto.derive(bytes(self.key), b"vehicle", 32, context)
        made = certificate.issue(self.key, seed, start_s, end_s)
        return Issued(name, generation, end_s, start_s, made.certificate.pseudonym), made

    def revoke(
        self, name: str | None, out: Path | None, now: int, warn: Note = _quiet
    ) -> RevocationList:
        """Make the next list, with this vehicle added, if any. Write it to `out` too."""
        earlier = []
        if out and out.exists():
            try:
                earlier.append(RevocationList.read(out, self.public_key))
            except store.StoreError as error:
                raise ObudError(
                    f"{out} is not a whole {REVOCATIONS.kind} of this authority, and was kept; "
                    "name another --out"
                ) from error
        with self.database.writing():
            time = self.time.verdict(now)
            if name is not None:
                self._bar_vehicle(name, REVOKED, time.earliest_s - EXPIRY_GRACE_S, warn)
            found = self.publish(time, warn, earlier)
            if out:
                self.database.after_commit(lambda: found.write(out))
        return found

    def remove(self, name: str, now: int, warn: Note = _quiet) -> RevocationList:
        """Revoke a vehicle, and forget which pseudonyms were its own."""
        with self.database.writing():
            self._bar_vehicle(name, REMOVED, 0, warn)  # All, since no record will be left.
            found = self.publish(self.time.verdict(now), warn)
            self.records.forget_all(name)
            self.database.delete(CONTACTS, "name = ?", name)
        shutil.rmtree(self.folder / EVIDENCE_FOLDER / name, ignore_errors=True)
        upgrade.delete_files_of(self.folder, name)
        self.reports.forget(name)
        return found

    def evidence_against(self, name: str) -> tuple[int, int]:
        """The files that prove it to have lied: all, and those against the keys that it has now."""
        files = list((self.folder / EVIDENCE_FOLDER / name).glob("*.evidence"))
        return len(files), sum(self._is_current(name, path.stem) for path in files)

    def _is_current(self, name: str, pseudonym: str) -> bool:
        """One that is no longer on record counts, unless the vehicle has joined again."""
        with suppress(ObudError, ValueError):
            if owner := self.records.owner_of(bytes.fromhex(pseudonym)):
                return self.records.is_current(owner)
            return not self.records.get(name).generation
        return True

    def _bar_vehicle(self, name: str, state: str, from_s: int, warn: Note) -> None:
        """Revoke or remove a vehicle, with its pseudonyms that end after `from_s`.

        This works even if its record is damaged.
        """
        issued, damage = self.records.all_of(name, from_s)
        try:
            vehicle = self.records.get(name)
        except store.Damaged:
            vehicle = Registered(
                name, generation=max([0, *(e.generation for e in self.records.all_of(name)[0])])
            )
        if damage:
            warn(f"the list may lack some pseudonyms of {name}, since {damage}")
        self.lists.bar((each.pseudonym, each.end_s) for each in issued)
        self.records.save(vehicle._replace(state=state))
        self.invitations.withdraw(name)

    def publish(
        self, time: Verdict, warn: Note, earlier: Iterable[RevocationList] = ()
    ) -> RevocationList:
        """Make the next list, leaving nobody off that an earlier one named."""
        with self.database.writing():
            if time.earliest_s < self.lists.last().since_s:  # What seemed expired then may not be.
                revoked = self.records.revoked_pseudonyms(time.earliest_s - EXPIRY_GRACE_S)
                self.lists.bar([(each.pseudonym, each.end_s) for each in revoked])
            for each in filter(None, (*earlier, self.lists.on_file())):
                self._take_back(each, time, warn)
            self.time.save()
            return self.lists.publish(time)

    def _take_back(self, found: RevocationList, time: Verdict, warn: Note) -> None:
        """Bring the records up to a list with our signature, and say what they had lacked."""
        forgotten, unowned = set(), 0
        for pseudonym in self.lists.lacking(found):
            owner = vehicle = None
            with suppress(store.Damaged):
                owner = self.records.owner_of(pseudonym)
                vehicle = owner and self.records.find(owner.vehicle)
            if owner is None:
                unowned += 1
            elif self.lists.is_barred(pseudonym, owner.end_s):
                continue
            elif vehicle and (vehicle.state, vehicle.generation) == (ACTIVE, owner.generation):
                forgotten.add(vehicle.name)
            self.lists.mend(pseudonym, owner.end_s if owner else time.latest_s + UNKNOWN_LIFE_S)
        for name in forgotten:
            self._bar_vehicle(name, REVOKED, time.earliest_s - EXPIRY_GRACE_S, warn)
        lost = [*sorted(forgotten), *[f"{unowned} pseudonyms on no record"] * bool(unowned)]
        if lost or not self.lists.knows(found.digest):
            self.lists.remember(found, time.likely_s if lost else 0)
        if lost:
            news = f"list {found.serial} revokes what this authority had forgotten"
            warn(f"{news}, as after a restore from a backup; revoked again: {', '.join(lost)}")

    def resolve(self, pseudonym: str) -> str:
        """The vehicle behind a pseudonym, given in hex, whole or by its first 8 digits or more."""
        [answer] = self.resolve_all([pseudonym])
        if isinstance(answer, ObudError):
            raise answer
        return answer

    def resolve_all(self, pseudonyms: Sequence[str]) -> Iterator[str | ObudError]:
        """The vehicle behind each pseudonym, or the reason why there is none."""
        for each in pseudonyms:
            if not re.fullmatch(r"[0-9a-fA-F]{8,32}", each):
                raise SettingsError(f"{each[:80]!r} is not a pseudonym; give 8 to 32 hex digits")
        for each in pseudonyms:
            try:
                alike = self.records.starting_with(bytes.fromhex(each[: 2 * PREFIX]))
            except store.Damaged as damage:
                yield damage
                continue
            names = {one.vehicle for one in alike if one.pseudonym.hex().startswith(each.lower())}
            if len(names) == 1:
                yield names.pop()
            elif names:
                yield ObudError(f"{each} fits {len(names)} vehicles; give all 32 digits")
            else:
                yield ObudError(
                    f"{self.folder} issued no pseudonym {each}, or no longer keeps its record"
                )

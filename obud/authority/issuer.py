import math
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from nacl.signing import SigningKey

from obud.authority.lists import Lists
from obud.authority.records import PREFIX, Owner, VehicleRecords
from obud.base import clock
from obud.base.errors import ObudError, SettingsError
from obud.base.text import Note
from obud.base.units import SECOND
from obud.pki import store
from obud.pki.credentials import KEY_FILE, PSEUDONYMS_FILE, PUBLIC_KEY, PUBLIC_KEY_FILE, Credentials
from obud.pki.revocation import REVOCATIONS, RevocationList
from obud.protocol.wire import certificate, crypto

MAX_PSEUDONYMS = 20_000

PRIVATE_KEY = store.Format(
    "authority private key", 32, "name a folder that 'obud pki init' made", private=True
)


class Authority:
    """The authority: issues pseudonyms and remembers whose they are."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.key = SigningKey(PRIVATE_KEY.read(folder / KEY_FILE))
        self.public_key = bytes(self.key.verify_key)
        self.records = VehicleRecords(folder)
        self.lists = Lists(folder, self.key, self.records)

    @classmethod
    def create(cls, folder: Path, now: int | None = None) -> "Authority":
        for name in (KEY_FILE, PUBLIC_KEY_FILE):
            if (folder / name).exists():
                raise ObudError(f"{folder} already holds {name}, which was kept; name a new folder")
        store.make_folder(folder)
        PRIVATE_KEY.write(folder / KEY_FILE, secrets.token_bytes(32))
        authority = cls(folder)
        PUBLIC_KEY.write(folder / PUBLIC_KEY_FILE, authority.public_key)
        authority.lists.begin(now or clock.now())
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
        with store.locked(self.folder):
            if name in self.lists.revoked()[1]:
                raise ObudError(f"{name} is revoked, and gets no more pseudonyms")
            if self.records.member(name):
                raise ObudError(
                    f"{name} has joined, so it already has pseudonyms under keys of its own; "
                    "renew them with 'obud sync'"
                )
            issued = self.records.issued_to(name) if self.records.has(name) else []
            self._check_destination(name, out, renew)
            for _, start, end in issued:
                if end > start_s and end - start != lifetime_s:
                    raise ObudError(
                        f"{name} still holds pseudonyms that live {end - start} s, and lifetimes "
                        f"may not overlap; use --lifetime {end - start}"
                    )
            periods = range(start_s, start_s + count * lifetime_s, lifetime_s)
            pseudonyms = [self._issue(name, start, start + lifetime_s) for start in periods]
            added = [
                (each.certificate.pseudonym, start, start + lifetime_s)
                for each, start in zip(pseudonyms, periods, strict=True)
            ]
            self.records.save(name, list(dict.fromkeys(issued + added)))
            credentials = Credentials(name, self.public_key, pseudonyms)
            credentials.save(out, renew)
        return credentials

    def _check_destination(self, name: str, out: Path, renew: bool) -> None:
        if (out / KEY_FILE).exists():
            raise SettingsError(f"{out} holds an authority's private key; name another --out")
        if not (out / PSEUDONYMS_FILE).exists():
            return
        if not renew:
            raise ObudError(f"{out} already holds credentials; add --renew, or name a new folder")
        held = Credentials.load(out)
        if (held.name, held.authority) != (name, self.public_key):
            raise ObudError(
                f"{out} belongs to another vehicle or authority, and was kept; name a new folder"
            )

    def _issue(self, name: str, start_s: int, end_s: int) -> certificate.Credential:
        context = f"{start_s} {end_s} {name}".encode()
        seed = crypto.derive(bytes(self.key), b"vehicle", 32, context)
        return certificate.issue(self.key, seed, start_s, end_s)

    def revoke(
        self, name: str | None, out: Path | None, now: int, warn: Note = lambda _: None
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
        with store.locked(self.folder):
            if name is not None:
                self.records.issued_to(name)  # A mistyped name changes nothing.
            found = self.publish(now, warn, [name] if name else [], earlier)
            if out:
                found.write(out)
        return found

    def publish(
        self,
        now: int,
        warn: Note,
        revoke: Sequence[str] = (),
        earlier: Iterable[RevocationList] = (),
    ) -> RevocationList:
        """Make the next list, leaving nobody off that an earlier one named. It needs the lock."""
        earlier = list(earlier)
        with suppress(store.StoreError):
            earlier.append(RevocationList.read(self.lists.path, self.public_key))
        for each in earlier:
            if recovery := self.lists.take_back(each, now):
                warn(recovery)
        return self.lists.publish(now, revoke)

    def resolve(self, pseudonym: str) -> str:
        """The vehicle behind a pseudonym, given in hex, whole or by its first 8 digits or more."""
        [answer] = self.resolve_all([pseudonym])
        if isinstance(answer, ObudError):
            raise answer
        return answer

    def resolve_all(self, pseudonyms: Sequence[str]) -> Iterator[str | ObudError]:
        """For each, its vehicle or why there is none. The records are read once."""
        for each in pseudonyms:
            if not re.fullmatch(r"[0-9a-fA-F]{8,32}", each):
                raise SettingsError(f"{each[:80]!r} is no pseudonym; give 8 to 32 hex digits")
        found: dict[bytes, list[Owner]] = {bytes.fromhex(p[: 2 * PREFIX]): [] for p in pseudonyms}
        for owner in self.records.owners(found):
            found[owner.issued[0][:PREFIX]].append(owner)
        for each in pseudonyms:
            alike = found[bytes.fromhex(each[: 2 * PREFIX])]
            names = {o.name for o in alike if o.issued[0].hex().startswith(each.lower())}
            if len(names) == 1:
                yield names.pop()
            elif names:
                yield ObudError(f"{each} fits {len(names)} vehicles; give all 32 digits")
            else:
                yield ObudError(f"{self.folder} issued no pseudonym {each}; try another authority")

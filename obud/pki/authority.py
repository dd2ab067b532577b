"""The authority: issues pseudonyms and remembers whose they are."""

import math
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from nacl.signing import SigningKey

from obud.errors import ObudError, SettingsError
from obud.pki import store
from obud.pki.credentials import PSEUDONYMS_FILE, PUBLIC_KEY, PUBLIC_KEY_FILE, Credentials
from obud.pki.revocation import REVOCATIONS, RevocationList
from obud.protocol.constants import PSEUDONYM_SIZE, SECOND
from obud.protocol.wire import certificate, crypto

KEY_FILE = "authority.key"
MAX_PSEUDONYMS = 20_000
EXPIRY_GRACE_S = 5

PRIVATE_KEY = store.Format(
    "authority private key", 32, "name a folder that 'obud pki init' made", private=True
)
VEHICLE = store.Format(
    "vehicle record", [(PSEUDONYM_SIZE, int, int)], "restore it from a backup", private=True
)
REVOKED = store.Format("revocation record", (int, [str]), "restore it from a backup", private=True)
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")

Issued = tuple[bytes, int, int]
"""A pseudonym, and its validity period in seconds."""


class Authority:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.key = SigningKey(PRIVATE_KEY.read(folder / KEY_FILE))
        self.public_key = bytes(self.key.verify_key)
        self._vehicles = folder / "vehicles"

    @classmethod
    def create(cls, folder: Path) -> "Authority":
        for name in (KEY_FILE, PUBLIC_KEY_FILE):
            if (folder / name).exists():
                raise ObudError(f"{folder} already holds {name}, which was kept; name a new folder")
        store.make_folder(folder)
        PRIVATE_KEY.write(folder / KEY_FILE, secrets.token_bytes(32))
        authority = cls(folder)
        PUBLIC_KEY.write(folder / PUBLIC_KEY_FILE, authority.public_key)
        return authority

    def enroll(
        self, name: str, out: Path, now: int, hours: float, lifetime_s: int, renew: bool = False
    ) -> Credentials:
        """Write credentials that cover `hours` from now.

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
            if name in self.revoked()[1]:
                raise ObudError(f"{name} is revoked, and gets no more pseudonyms")
            issued = self.issued_to(name) if self._record(name).exists() else []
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
            # The record comes first: no pseudonym may exist that cannot be resolved.
            store.make_folder(self._vehicles)
            VEHICLE.write(self._record(name), list(dict.fromkeys(issued + added)), replace=True)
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

    def _record(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise SettingsError(
                f"{name!r} is no vehicle name; use up to 64 letters, digits, '.', '_' and '-'"
            )
        return self._vehicles / name

    def vehicles(self) -> Iterator[str]:
        names = sorted(path.name for path in self._vehicles.glob("*"))
        return (name for name in names if _NAME.fullmatch(name))

    def issued_to(self, name: str) -> list[Issued]:
        if not self._record(name).exists():
            raise ObudError(f"no vehicle is named {name}; 'obud pki show {self.folder}' lists them")
        return [tuple(issued) for issued in VEHICLE.read(self._record(name))]

    def revoked(self) -> tuple[int, list[str]]:
        """The serial of the last list, and the vehicles on it."""
        path = self.folder / "revoked"
        serial, names = REVOKED.read(path) if path.exists() else (0, [])
        return serial, names

    def revoke(self, name: str, out: Path, now: int) -> RevocationList:
        """Write the next list, with every revoked vehicle on it.

        Expired pseudonyms are left off. Listing them would link the vehicle's past trips.
        """
        if out.exists():
            try:
                RevocationList.read(out, self.public_key)
            except store.StoreError as error:
                raise ObudError(
                    f"{out} is not a whole {REVOCATIONS.kind} of this authority, and was kept; "
                    "name another --out"
                ) from error
        with store.locked(self.folder):
            serial, names = self.revoked()
            names = sorted({*names, name})
            issued = [each for vehicle in names for each in self.issued_to(vehicle)]
            current = {each for each, _, end_s in issued if (end_s + EXPIRY_GRACE_S) * SECOND > now}
            revocations = RevocationList.issue(self.key, serial + 1, current)
            # The record comes first: no two lists may share a serial.
            REVOKED.write(self.folder / "revoked", [serial + 1, names], replace=True)
            revocations.write(out)
        return revocations

    def resolve(self, pseudonym: str) -> str:
        """The vehicle behind a pseudonym, given in hex, whole or by its first 8 digits or more."""
        if not re.fullmatch(r"[0-9a-fA-F]{8,32}", pseudonym):
            raise SettingsError(f"{pseudonym!r} is no pseudonym; give 8 to 32 hex digits")
        owners = [
            name
            for name in self.vehicles()
            if any(each.hex().startswith(pseudonym.lower()) for each, _, _ in self.issued_to(name))
        ]
        if not owners:
            raise ObudError(f"{self.folder} issued no pseudonym {pseudonym}; try another authority")
        if len(owners) > 1:
            raise ObudError(f"{pseudonym} fits {len(owners)} vehicles; give all 32 digits")
        return owners[0]

"""The authority's side of revocation: who is revoked, and the lists that say so.

Invariants:
- No two lists share a serial, since the record is written before the list.
- A pseudonym that any list has named stays on every later one until it expires. An authority that
  was restored from a backup has forgotten some. So it remembers which lists it made, and takes back
  whatever stands on another one that bears its signature.

Whoever calls a method that writes holds the lock on the authority's folder.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nacl.signing import SigningKey

from obud.authority.records import PREFIX, RESTORE, VehicleRecords
from obud.base.units import SECOND
from obud.pki import store
from obud.pki.revocation import DIGEST_SIZE, LIST_FILE, RevocationList
from obud.protocol.constants import PSEUDONYM_SIZE

REVOKED = store.Format("revocation record", (int, [str]), RESTORE, private=True)
HISTORY = store.Format("list history", ([(PSEUDONYM_SIZE, int)], bytes, int), RESTORE, private=True)
EXPIRY_GRACE_S = 5
UNKNOWN_LIFE_S = 90 * 86_400
"""How long a pseudonym stays listed whose record was lost."""
MAX_DIGESTS = 4096


class History(NamedTuple):
    """What the authority remembers of its earlier lists."""

    barred: list[tuple[bytes, int]]
    """Pseudonyms that are listed whoever owns them, each with its end in seconds."""
    digests: bytes
    """Those of the latest lists that this authority has made or taken back, end to end."""
    recovered_at_s: int
    """When a list last showed that revocations had been forgotten; or 0."""


class Lists:
    """The revocation lists of one authority's folder."""

    def __init__(self, folder: Path, key: SigningKey, records: VehicleRecords) -> None:
        self._folder, self._key, self._records = folder, key, records
        self.path = folder / LIST_FILE
        """The newest list."""

    def revoked(self) -> tuple[int, list[str]]:
        """The serial of the last list, and the vehicles on it."""
        path = self._folder / "revoked"
        serial, names = REVOKED.read(path) if path.exists() else (0, [])
        return serial, names

    def _save_revoked(self, serial: int, names: Iterable[str]) -> None:
        REVOKED.write(self._folder / "revoked", [serial, sorted(set(names))], replace=True)

    def history(self) -> History:
        path = self._folder / "lists"
        return History(*HISTORY.read(path)) if path.exists() else History([], b"", 0)

    def _save_history(self, history: History) -> None:
        digests = history.digests[-MAX_DIGESTS * DIGEST_SIZE :]
        HISTORY.write(self._folder / "lists", history._replace(digests=digests), replace=True)

    def knows(self, digest: bytes) -> bool:
        return digest in self.history().digests

    def newest(self) -> RevocationList | None:
        """The list in the folder, unless it is missing, damaged or behind the record."""
        with suppress(store.StoreError):
            found = RevocationList.read(self.path, bytes(self._key.verify_key))
            if found.serial == self.revoked()[0]:
                return found
        return None

    def begin(self, now: int) -> None:
        """Write a new authority's list 0, which is empty."""
        self._write(RevocationList.issue(self._key, 0, set(), now), self.history())

    def publish(
        self, now: int, revoke: Iterable[str] = (), bar: Iterable[tuple[bytes, int]] = ()
    ) -> RevocationList:
        """Make the next list, with these vehicles and pseudonyms added.

        Expired pseudonyms are left off. Listing them would link the vehicle's past trips.
        """
        (serial, names), history = self.revoked(), self.history()
        names = [*names, *revoke]
        since_s = now // SECOND - EXPIRY_GRACE_S
        barred = {each: end_s for each, end_s in (*history.barred, *bar) if end_s > since_s}
        issued = (each for name in names for each in self._records.issued_to(name))
        listed = {each for each, _, end_s in issued if end_s > since_s} | barred.keys()
        self._save_revoked(serial + 1, names)
        found = RevocationList.issue(self._key, serial + 1, listed, now)
        self._write(found, history._replace(barred=list(barred.items())))
        return found

    def _write(self, found: RevocationList, history: History) -> None:
        self._save_history(history._replace(digests=history.digests + found.digest))
        found.write(self.path)

    def bar_pseudonyms_of(self, name: str) -> None:
        """Keep all that a vehicle has been given on the lists, even once it is readmitted."""
        history = self.history()
        its = [(each, end_s) for each, _, end_s in self._records.issued_to(name)]
        self._save_history(history._replace(barred=[*history.barred, *its]))

    def readmit(self, name: str) -> None:
        serial, names = self.revoked()
        self._save_revoked(serial, set(names) - {name})

    def take_back(self, found: RevocationList, now: int) -> str | None:
        """Bring the records up to a list with our signature. Says what they had lacked, if any."""
        if self.knows(found.digest):
            return None
        (serial, names), history = self.revoked(), self.history()
        unowned = set(found.pseudonyms()) - {each for each, _ in history.barred}
        forgotten = set()
        for owner in self._records.owners({each[:PREFIX] for each in unowned}):
            if owner.issued[0] in unowned:
                unowned.remove(owner.issued[0])
                if owner.name not in names and self._records.is_current(owner):
                    forgotten.add(owner.name)
        if forgotten or unowned or found.serial >= serial:
            self.path.unlink(missing_ok=True)  # It is no longer the newest.
            self._save_revoked(max(serial, found.serial), [*names, *forgotten])
        barred = [*history.barred, *((each, now // SECOND + UNKNOWN_LIFE_S) for each in unowned)]
        recovered_at_s = now // SECOND if forgotten or unowned else history.recovered_at_s
        self._save_history(History(barred, history.digests + found.digest, recovered_at_s))
        lost = [*sorted(forgotten), *[f"{len(unowned)} pseudonyms on no record"] * bool(unowned)]
        news = f"list {found.serial} revokes what this authority had forgotten, as after a restore"
        return f"{news} from a backup; revoked again: {', '.join(lost)}" if lost else None

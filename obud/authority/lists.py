"""The authority's side of revocation: which pseudonyms are barred, and the lists that say so.

Invariants:
- No two of our lists share a serial, since the record is written before the list.
- A list names each barred pseudonym that may not have expired yet. Leaving one off deletes nothing,
  so the next list mends what a wrong clock has done.
- An authority that was restored from a backup has forgotten some. So it remembers which lists it
  made, and takes back whatever stands on another one that bears its signature.
"""

from collections.abc import Container, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from nacl.signing import SigningKey

from obud.authority.database import Database
from obud.authority.schema import BARRED, LISTS, Barred, Published
from obud.authority.timekeeping import Verdict
from obud.base.units import SECOND
from obud.pki.revocation import RevocationList
from obud.pki.store import StoreError

EXPIRY_GRACE_S = 5
MAX_REMEMBERED = 100_000
"""Lists. That is eleven years of hourly ones."""


class Lists:
    """The revocation lists of one authority."""

    def __init__(self, path: Path, key: SigningKey, database: Database) -> None:
        self._key, self._database = key, database
        self.path = path
        """A copy of the newest list."""
        self._newest: RevocationList | None = None
        self.changes = lru_cache(16)(self._changes)
        self._pseudonyms_on = lru_cache(1)(RevocationList.pseudonyms)

    def last(self) -> Published:
        """The record of the last list. A damaged one is passed over, but its serial stays used."""
        where = "true ORDER BY serial DESC, rowid DESC LIMIT 1"
        if whole := self._database.salvage(LISTS, where)[0]:
            return whole[0]
        on_file = self.on_file()
        serials = self._database.column(LISTS, "serial", "typeof(serial) = 'integer'")
        return Published(b"", max([on_file.serial if on_file else 0, *serials]))

    def _record_of(self, digest: bytes) -> Published | None:
        return next(iter(self._database.salvage(LISTS, "digest = ?", digest)[0]), None)

    def knows(self, digest: bytes) -> bool:
        return bool(self._database.column(LISTS, "digest", "digest = ?", digest))

    def on_file(self) -> RevocationList | None:
        with suppress(StoreError):
            return RevocationList.read(self.path, bytes(self._key.verify_key))
        return None

    def newest(self) -> RevocationList | None:
        """The last list, unless a new one must be made first."""
        last, found = self.last(), self._newest
        if not last.made_s:
            return None
        if found is None or found.digest != last.digest:
            found = self.on_file()
        if found is None or found.digest != last.digest:
            found = self._rebuilt(last)
        self._newest = found
        return found

    def listed(self) -> Container[bytes]:
        return self._pseudonyms_on(found) if (found := self.newest()) else ()

    def _barred(self, since_s: int, serial: int) -> set[bytes]:
        """The pseudonyms to list, from the rows that are whole.

        The next list takes the rest back from the last one.
        """
        rows, _ = self._database.salvage(BARRED, "end_s > ? AND serial <= ?", since_s, serial)
        return {each.pseudonym for each in rows}

    def _signed(self, record: Published) -> RevocationList:
        pseudonyms = self._barred(record.since_s, record.serial)
        return RevocationList.issue(self._key, record.serial, pseudonyms, record.made_s * SECOND)

    def _rebuilt(self, record: Published | None) -> RevocationList | None:
        """A list of ours, byte for byte, if the tables still give it."""
        if record is None or not record.made_s:
            return None
        return found if (found := self._signed(record)).digest == record.digest else None

    def _changes(self, digest: bytes, newest: RevocationList) -> bytes:
        """The changes from the list with this digest to the newest.

        Empty if the whole list is as short.
        """
        earlier = self._rebuilt(self._record_of(digest))
        changes = newest.changes_since(earlier) if earlier else b""
        return changes if len(changes) < len(newest.listed) else b""

    def lacking(self, found: RevocationList) -> set[bytes]:
        """The pseudonyms on a list with our signature that may not be barred."""
        last = self.last()
        since_s = (self._record_of(found.digest) or last).since_s
        return set(found.pseudonyms()) - self._barred(since_s, last.serial + 1)

    def is_barred(self, pseudonym: bytes, end_s: int) -> bool:
        return bool(
            self._database.salvage(BARRED, "end_s = ? AND pseudonym = ?", end_s, pseudonym)[0]
        )

    def bar(self, pseudonyms: Iterable[tuple[bytes, int]]) -> None:
        """Put pseudonyms, each with its end, on the next list."""
        serial = self.last().serial + 1
        rows = (Barred(end_s, each, serial) for each, end_s in pseudonyms)
        self._database.put(BARRED, rows, replace=False)

    def mend(self, pseudonym: bytes, end_s: int) -> None:
        """Bar it, in place of a row that may be damaged."""
        self._database.put(BARRED, [Barred(end_s, pseudonym, self.last().serial + 1)])

    def remember(self, found: RevocationList, recovered_at_s: int) -> None:
        """Note a list that was taken back, so that later ones get higher serials."""
        last = self.last()
        recovered_at_s = recovered_at_s or last.recovered_at_s
        record = self._record_of(found.digest) or Published(found.digest, found.serial)
        unmade = Published(b"", max(last.serial, found.serial), recovered_at_s=recovered_at_s)
        self._database.put(LISTS, [record, unmade])

    def is_outdated(self, time: Verdict, age_s: int) -> bool:
        """Whether the last list is that old, or was made by a clock that was ahead."""
        last = self.last()
        return abs(time.likely_s - last.made_s) >= age_s or last.since_s > time.earliest_s

    def publish(self, time: Verdict, step: int = 1) -> RevocationList:
        """Make the next list. Expired pseudonyms are left off, as they would link past trips."""
        with self._database.writing():
            last, since_s = self.last(), time.earliest_s - EXPIRY_GRACE_S
            made_s = max(time.likely_s, 1)
            record = last._replace(serial=last.serial + step, made_s=made_s, since_s=since_s)
            found = self._signed(record)
            self._database.put(LISTS, [record._replace(digest=found.digest)])
            self._database.delete(LISTS, "serial < ?", found.serial - MAX_REMEMBERED)
            self._database.after_commit(lambda: found.write(self.path))
        return found

    def forget_old(self, before_s: int) -> None:
        if self._database.column(BARRED, "end_s", "end_s < ? LIMIT 1", before_s):
            self._database.delete(BARRED, "end_s < ?", before_s)

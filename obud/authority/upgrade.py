"""Takes over the files in which earlier releases kept an authority's records.

The old files stay as they are, but for `revoked`, which all earlier releases read before they
change anything. In its place comes a marker that they refuse, so no two programs keep different
records. The steps are these, and any of them may be cut short:

1. Build the database under a draft's name. Until step 2, the old files count.
2. Keep a copy of `revoked`, and write the marker.
3. Give the draft its name.
"""

import re
import struct
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from shutil import rmtree
from typing import Any

from obud.authority import schema
from obud.authority.database import DATABASE_FILE, Database
from obud.authority.schema import Barred, Contact, Flaw, Invitation, Issued, Published, Registered
from obud.base.text import Note
from obud.base.units import SECOND
from obud.pki import store
from obud.pki.credentials import POSSIBLE_S
from obud.pki.membership import NAME
from obud.pki.revocation import DIGEST_SIZE, LIST_FILE, RevocationList
from obud.protocol.constants import PSEUDONYM_SIZE

_LOST = "the upgrade went on without it"
VEHICLE = store.Format("vehicle record", [(PSEUDONYM_SIZE, int, int)], _LOST)
MEMBER = store.Format("member", (32, int, int, int), _LOST)
REVOKED = store.Format("revocation record", (int, [str]), _LOST)
HISTORY = store.Format("list history", ([(PSEUDONYM_SIZE, int)], bytes, int), _LOST)
CONTACT = store.Format("contact", (int, str, int, int), _LOST)
INVITATION = store.Format("invitation", (str, int, bytes), _LOST)
MARKER = store.Format(REVOKED.kind, str, "leave it", private=True, version=2)
"""The name of the database."""
LONGEST_INVITATION_S = 720 * 3600

_ROW = struct.Struct(">2x16sxIxI")
_ROWS = re.compile(
    rb"(?:[\x80-\x97]|\x98.|\x99..|\x9a....)((?:\x83\x50.{16}\x1a....\x1a....)*+)", re.DOTALL
)


def opened(folder: Path, authority: bytes, warn: Note) -> Database:
    """The folder's database. If none can be made there, the old files are opened for reading."""
    path, draft = folder / DATABASE_FILE, folder / f".{DATABASE_FILE}.draft"
    if path.exists():
        return Database(path)
    with store.locked(folder):
        try:
            if not path.exists() and not is_marker(folder / "revoked"):
                if (folder / "vehicles").exists():
                    warn(f"moving the records of {folder} into {DATABASE_FILE}")
                _build(folder, authority, draft, warn)
                mark(folder)
        except store.CannotWrite as error:
            if not is_marker(folder / "revoked"):
                with suppress(OSError):
                    draft.unlink()
            return _stand_in(folder, authority, f"cannot upgrade {folder}: {error}", warn)
        if not path.exists() and draft.exists():
            draft.rename(path)
            store.flush(folder)
    return Database(path)


def is_marker(path: Path) -> bool:
    with suppress(store.StoreError):
        return bool(MARKER.read(path))
    return False


def mark(folder: Path) -> None:
    path = folder / "revoked"
    if path.exists() and not is_marker(path):
        old = store.read_bytes(path, "check the folder")
        store.write_bytes(folder / "revoked.before-upgrade", old, 0o600, replace=True)
    MARKER.write(path, DATABASE_FILE, replace=True)


def _stand_in(folder: Path, authority: bytes, cause: str, warn: Note) -> Database:
    warn(f"{cause}. Until then it can only be read")
    database = Database(Path(tempfile.mkdtemp(prefix="obud-"), DATABASE_FILE), read_only=cause)
    weakref.finalize(database, rmtree, database.path.parent, ignore_errors=True)
    _build(folder, authority, database.path, lambda _: None)
    return database


def delete_files_of(folder: Path, name: str) -> None:
    for kind in ("vehicles", "members", "contacts"):
        (folder / kind / name).unlink(missing_ok=True)


def _build(folder: Path, authority: bytes, path: Path, warn: Note) -> None:
    with Database.building(path) as database:
        _OldFiles(folder, database, warn).take_over(authority)


class _OldFiles:
    """Reads each of them into the database. One that is damaged is noted as a flaw."""

    def __init__(self, folder: Path, database: Database, warn: Note) -> None:
        self._folder, self._database, self._warn = folder, database, warn

    def _flaw(self, path: str, message: str) -> None:
        self._warn(message := f"{message}. To end this warning, delete {self._folder / path}")
        self._database.put(schema.FLAWS, [Flaw(path, message)])

    def _read(self, form: store.Format, path: str, otherwise: Any = None) -> Any:
        file = self._folder / path
        if not file.exists():
            return otherwise
        try:
            data = store.read_bytes(file, form.remedy)
            # Rows mostly have one length, and are then read twenty times as fast.
            rows = form is VEHICLE and _ROWS.fullmatch(form.body(data, file))
            return list(_ROW.iter_unpack(rows[1])) if rows else form.decode(data, file)
        except store.StoreError as error:
            if isinstance(error.__cause__, PermissionError):
                raise
            self._flaw("revoked.before-upgrade" if form is REVOKED else path, str(error))
            return otherwise

    def _names_in(self, kind: str) -> Iterator[str]:
        return (each.name for each in self._folder.glob(f"{kind}/*") if NAME.fullmatch(each.name))

    def take_over(self, authority: bytes) -> None:
        put, on_file = self._database.put, None
        with suppress(store.StoreError):
            on_file = RevocationList.read(self._folder / LIST_FILE, authority)
        serial, revoked = self._read(REVOKED, "revoked", (0, []))
        barred, digests, recovered_at_s = self._read(HISTORY, "lists", ([], b"", 0))
        for name in sorted({*self._names_in("vehicles"), *self._names_in("members"), *revoked}):
            self._vehicle(name, name in revoked, serial)
        put(schema.BARRED, (Barred(end_s, each, serial) for each, end_s in barred), replace=False)
        known = [digests[at : at + DIGEST_SIZE] for at in range(0, len(digests), DIGEST_SIZE)]
        if on_file and on_file.serial > serial:  # Then it must be taken back.
            known = [each for each in known if each != on_file.digest]
        put(schema.LISTS, (Published(each, serial) for each in known))
        put(schema.LISTS, [Published(b"", serial, recovered_at_s=recovered_at_s)])
        if on_file and (made_s := (on_file.made or 0) // SECOND) in POSSIBLE_S:
            # A call within the list's hour tells more nearly when the old service stopped.
            calls = self._database.column(schema.CONTACTS, "time_s", "time_s < ?", made_s + 3600)
            put(schema.KNOWN_TIME, [schema.KnownTime("", 0, max([made_s, *calls]))])
        for digest in filter(re.compile("[0-9a-f]{32}").fullmatch, self._names_in("invitations")):
            if found := self._read(INVITATION, f"invitations/{digest}"):
                name, expires_s, key = found
                terms = name, expires_s, LONGEST_INVITATION_S, key
                put(schema.INVITATIONS, [Invitation(bytes.fromhex(digest), *terms)])

    def _vehicle(self, name: str, revoked: bool, serial: int) -> None:
        put = self._database.put
        if not (self._folder / "vehicles" / name).exists():
            sign = f"members/{name}"
            sign = sign if (self._folder / sign).exists() else "revoked.before-upgrade"
            self._flaw(sign, f"{self._folder / 'vehicles' / name} is missing; {_LOST}")
        rows = self._read(VEHICLE, f"vehicles/{name}", [])
        key, *terms, revoked_rows = self._read(MEMBER, f"members/{name}", (b"", 0, 0, 0))
        # A period that comes again was revoked in between. Each repeat gets a generation.
        issued, generation, ends = [], 0, set[int]()
        for place, (pseudonym, start_s, end_s) in enumerate(rows):
            if end_s in ends or 0 < place == revoked_rows:
                generation, ends = generation + 1, set()
            ends.add(end_s)
            issued.append(Issued(name, generation, end_s, start_s, pseudonym, 1))
        generation += 0 < len(rows) <= revoked_rows
        state = schema.REVOKED if revoked else schema.ACTIVE
        put(schema.VEHICLES, [Registered(name, state, generation, key, *terms)])
        put(schema.PSEUDONYMS, issued)
        dead = (each for each in issued if revoked or each.generation < generation)
        put(schema.BARRED, (Barred(each.end_s, each.pseudonym, serial) for each in dead))
        with suppress(store.StoreError):  # Nothing depends on it.
            *contact, its_serial = CONTACT.read(self._folder / "contacts" / name)
            put(
                schema.CONTACTS, [Contact(name, contact[0], contact[1], contact[2], its_serial - 1)]
            )

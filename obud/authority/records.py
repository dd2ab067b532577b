"""The authority's record of each vehicle: the pseudonyms that it was given, and how it joined.

Invariant: a pseudonym is in the record before anyone holds it. Whoever changes a record holds the
lock on the authority's folder.
"""

import re
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from obud.base.errors import ObudError, SettingsError
from obud.pki import store
from obud.pki.membership import NAME
from obud.protocol.constants import PSEUDONYM_SIZE

RESTORE = "restore it from a backup"
VEHICLE = store.Format("vehicle record", [(PSEUDONYM_SIZE, int, int)], RESTORE, private=True)
MEMBER = store.Format("member", (32, int, int, int), RESTORE, private=True)
PREFIX = 4
"""The bytes of a pseudonym by which it is looked up."""

Issued = tuple[bytes, int, int]
"""A pseudonym, and its validity period in seconds."""

_ROW = struct.Struct(">2x16sxIxI")
_ROWS = re.compile(
    rb"(?:[\x80-\x97]|\x98.|\x99..|\x9a....)((?:\x83\x50.{16}\x1a....\x1a....)*+)", re.DOTALL
)


class Joined(NamedTuple):
    """A vehicle that has joined, and so makes its own keys."""

    key: bytes
    """The public key with which it signs its requests."""
    lifetime_s: int
    keys_from_s: int
    """Before this, it still has pseudonyms from before it joined."""
    revoked_rows: int
    """The rows at the start of its record that were revoked before it joined again."""


class Owner(NamedTuple):
    """Whose a pseudonym is, and its row in that vehicle's record."""

    name: str
    issued: Issued
    row: int


def end_of(issued: list[Issued]) -> int:
    """When the last of these pseudonyms runs out, in seconds; 0 if there are none."""
    return max((end_s for _, _, end_s in issued), default=0)


def checked_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise SettingsError(
            f"{name[:80]!r} is no vehicle name; use up to 64 letters, digits, '.', '_' and '-'"
        )
    return name


class VehicleRecords:
    """The records in one authority's folder, a file for each vehicle."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._vehicles, self._members = folder / "vehicles", folder / "members"

    def names(self) -> Iterator[str]:
        names = sorted(path.name for path in self._vehicles.glob("*"))
        return (name for name in names if NAME.fullmatch(name))

    def has(self, name: str) -> bool:
        return (self._vehicles / checked_name(name)).exists()

    def issued_to(self, name: str) -> list[Issued]:
        """In the order of issue."""
        if not self.has(name):
            raise ObudError(
                f"no vehicle is named {name}; 'obud pki fleet {self._folder}' lists them"
            )
        path = self._vehicles / name
        # Rows have one length, so a fleet's worth is read in a moment.
        rows = _ROWS.fullmatch(VEHICLE.body(store.read_bytes(path, RESTORE), path))
        if rows is None:
            raise VEHICLE.damaged(path, "its layout is wrong")
        return list(_ROW.iter_unpack(rows[1]))

    def save(self, name: str, issued: list[Issued]) -> None:
        store.make_folder(self._vehicles)
        VEHICLE.write(self._vehicles / checked_name(name), issued, replace=True)

    def member(self, name: str) -> Joined | None:
        path = self._members / checked_name(name)
        return Joined(*MEMBER.read(path)) if path.exists() else None

    def save_member(self, name: str, member: Joined) -> None:
        store.make_folder(self._members)
        MEMBER.write(self._members / checked_name(name), member, replace=True)

    def owners(self, prefixes: Collection[bytes]) -> Iterator[Owner]:
        """Each pseudonym whose first `PREFIX` bytes are among these, in one pass."""
        for name in self.names():
            for row, issued in enumerate(self.issued_to(name)):
                if issued[0][:PREFIX] in prefixes:
                    yield Owner(name, issued, row)

    def owning(self, pseudonym: bytes) -> Iterator[Owner]:
        """Its owner, if it is on record."""
        return (each for each in self.owners({pseudonym[:PREFIX]}) if each.issued[0] == pseudonym)

    def is_current(self, owner: Owner) -> bool:
        """False for a pseudonym of a vehicle that was revoked, and has joined again since."""
        member = self.member(owner.name)
        return member is None or owner.row >= member.revoked_rows

"""All that the authority's database holds. It is a stored format: a change takes a migration.

Times are Unix seconds. Each table has its row's fields, in that order, and then a checksum.
"""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

VERSION = 1
ACTIVE, REVOKED, REMOVED = "active", "revoked", "removed"
RESTORE = "restore a backup with 'obud pki restore --replace'"
R = TypeVar("R", bound=tuple[Any, ...])


class Registered(NamedTuple):
    """A vehicle."""

    name: str
    state: str = ACTIVE
    generation: int = 0
    """It goes up when a revoked name is let in again. Earlier ones' pseudonyms stay revoked."""
    key: bytes = b""
    """The public key with which it signs its requests; empty unless it has joined."""
    lifetime_s: int = 0
    keys_from_s: int = 0
    """Before this, it still has pseudonyms from before it joined."""


class Issued(NamedTuple):
    """A pseudonym, and whose it is."""

    vehicle: str
    generation: int
    end_s: int
    start_s: int
    pseudonym: bytes
    kept: int = 0
    """1 if an upgrade found it. Then the retention time does not apply."""


class Barred(NamedTuple):
    """A revoked pseudonym. The row stays when the lists leave it off."""

    end_s: int
    pseudonym: bytes
    serial: int
    """The first list that could name it."""


class Published(NamedTuple):
    """A list that the authority has made or taken back."""

    digest: bytes
    serial: int
    made_s: int = 0
    """0 if it was not made from these tables."""
    since_s: int = 0
    """It names the barred pseudonyms that end after this."""
    recovered_at_s: int = 0
    """When, up to then, a list had last shown that revocations were forgotten; or 0."""


class Invitation(NamedTuple):
    """A token, known by its hash."""

    digest: bytes
    name: str
    expires_s: int
    """0 once it is withdrawn."""
    life_s: int
    key: bytes = b""
    """The key that has used it."""


class Contact(NamedTuple):
    """A vehicle's last call."""

    name: str
    time_s: int
    version: str
    until_s: int
    """The end of its credentials."""
    serial: int
    """The serial of its list, or -1 if it has none."""
    ticket: bytes = b""
    cloned_at_s: int = 0
    """When two boards were last seen to call under this name; or 0."""


class KnownTime(NamedTuple):
    """The last time of which the authority was sure."""

    boot: str
    """The ID of the host's boot."""
    booted_at_ms: int
    """While that boot lasts, this and the uptime give the time."""
    time_s: int
    exact: int = 0
    """0 if it may be later, since the host was off for a time that no witness has told."""


class Day(NamedTuple):
    """A day on which the service ran, and was sure of the time."""

    start_s: int


class Flaw(NamedTuple):
    """A file that an upgrade could not take over."""

    path: str
    """From the authority's folder. The flaw is reported for as long as the file is there."""
    message: str


@dataclass(frozen=True)
class SqlTable(Generic[R]):
    """A table's name, the type of its rows, and what to do about one that is damaged."""

    name: str
    row: type[R]
    remedy: str = RESTORE


_ANEW = "revoke that vehicle and invite it again, or restore a backup"
VEHICLES = SqlTable("vehicles", Registered, _ANEW)
PSEUDONYMS = SqlTable("pseudonyms", Issued, _ANEW)
BARRED = SqlTable("barred", Barred)
LISTS = SqlTable("lists", Published)
INVITATIONS = SqlTable("invitations", Invitation, "invite that vehicle again")
CONTACTS = SqlTable("contacts", Contact)
KNOWN_TIME = SqlTable("known_time", KnownTime)
DAYS = SqlTable("days", Day)
FLAWS = SqlTable("flaws", Flaw)

TABLES = """
CREATE TABLE vehicles (
    name, state, generation, key, lifetime_s, keys_from_s, checksum, PRIMARY KEY (name)
) WITHOUT ROWID;
CREATE TABLE pseudonyms (
    vehicle, generation, end_s, start_s, pseudonym, kept, checksum,
    PRIMARY KEY (vehicle, generation, end_s)
) WITHOUT ROWID;
CREATE TABLE barred (
    end_s, pseudonym, serial, checksum, PRIMARY KEY (end_s, pseudonym)
) WITHOUT ROWID;
CREATE TABLE lists (digest UNIQUE, serial, made_s, since_s, recovered_at_s, checksum);
CREATE TABLE invitations (digest UNIQUE, name, expires_s, life_s, key, checksum);
CREATE TABLE contacts (
    name UNIQUE, time_s, version, until_s, serial, ticket, cloned_at_s, checksum
);
CREATE TABLE known_time (boot, booted_at_ms, time_s, exact, checksum);
CREATE TABLE days (start_s UNIQUE, checksum);
CREATE TABLE flaws (path UNIQUE, message, checksum)
"""

PREFIX = 4
"""The bytes of a pseudonym by which it is looked up."""
INDEXES = f"""
CREATE INDEX by_pseudonym ON pseudonyms (substr(pseudonym, 1, {PREFIX}));
CREATE INDEX by_serial ON lists (serial)
"""

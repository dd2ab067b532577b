"""The authority's SQLite file.

Invariants:
- Each row ends in a checksum, since SQLite itself notices no flipped bit.
- A writer holds the lock on the authority's folder. So whoever takes that lock can copy the folder.
- Reading writes nothing, and so works on a full disk. That is why there is no write-ahead log.
- Only `StoreError` comes out.
"""

import sqlite3
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import cbor2

from obud.authority.schema import INDEXES, RESTORE, TABLES, VERSION, R, SqlTable
from obud.pki import store
from obud.pki.store import CannotWrite, Damaged, StoreError

DATABASE_FILE = "records.sqlite"
PATIENCE_S = 60
"""How long to wait for another program's transaction."""
_UNWRITABLE = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
)


class Busy(StoreError):
    """Another writer has the lock, and the caller would not wait."""


def _checksum(row: tuple[Any, ...]) -> int:
    return zlib.crc32(cbor2.dumps(tuple(row))) >> 1  # SQLite stores 31 bits in four bytes.


@contextmanager
def _translated(path: Path) -> Iterator[None]:
    """SQLite's errors, as ours."""
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", 0)
        if code & 0xFF in _UNWRITABLE and code != sqlite3.SQLITE_IOERR_READ:
            remedy = "make room on its disk, and run as its owner"
            raise CannotWrite(f"cannot use {path}: {error}; {remedy}") from error
        if code == sqlite3.SQLITE_BUSY:
            raise Busy(f"another program keeps {path} locked; close it") from error
        raise Damaged(f"{path} is damaged ({str(error)[:80]}); {RESTORE}") from error


class _PerThread(threading.local):
    """One thread's connection."""

    connection: sqlite3.Connection | None = None
    inode = 0
    after_commit: list[Callable[[], None]] | None = None
    """None outside a transaction."""


class Database:
    """Typed rows in, typed rows out, for any thread. `where` is SQL, and never outside text."""

    def __init__(self, path: Path, read_only: str | None = None) -> None:
        """`read_only` says why nothing may be written."""
        self.path, self.read_only, self._access = path, read_only, _PerThread()

    @classmethod
    @contextmanager
    def building(cls, path: Path) -> Iterator["Database"]:
        """A new one, to fill in bulk. Its file is whole only once the block has ended."""
        store.write_bytes(path, b"", 0o600, replace=True)
        database = cls(path)
        with _translated(path), closing(database._connect()) as connection:
            connection.executescript(f"PRAGMA journal_mode = OFF; {TABLES}; BEGIN")
            database._access.connection, database._access.after_commit = connection, []
            yield database
            connection.commit()
            connection.executescript(f"{INDEXES}; PRAGMA user_version = {VERSION}")

    def _connect(self) -> sqlite3.Connection:
        where = f"{self.path.absolute().as_uri()}?mode=rw"
        connection = sqlite3.connect(where, timeout=PATIENCE_S, isolation_level=None, uri=True)
        connection.text_factory = lambda text: text.decode(errors="replace")
        connection.execute("PRAGMA synchronous = EXTRA")
        return connection

    def _connection(self) -> sqlite3.Connection:
        access = self._access
        if access.connection and access.after_commit is not None:
            return access.connection
        try:
            inode = self.path.stat().st_ino
        except OSError as error:
            raise Damaged(f"cannot read {self.path}: {error.strerror}; {RESTORE}") from error
        if access.connection is None or inode != access.inode:
            connection = self._connect()
            if connection.execute("PRAGMA user_version").fetchone()[0] > VERSION:
                raise StoreError(f"{self.path} is from a later obud; upgrade obud")
            access.connection, access.inode = connection, inode
        return access.connection

    @contextmanager
    def writing(self, wait: bool = True) -> Iterator[None]:
        """A transaction: all changes in the block are made, or none.

        A block inside another is part of that.
        """
        access = self._access
        if access.after_commit is not None:
            yield
            return
        if self.read_only:
            raise CannotWrite(self.read_only)
        with ExitStack() as held, _translated(self.path):
            try:
                held.enter_context(store.locked(self.path.parent, wait))
            except BlockingIOError as error:
                raise Busy(f"another program is writing to {self.path}") from error
            (connection := self._connection()).execute("BEGIN IMMEDIATE")
            actions: list[Callable[[], None]] = []
            access.after_commit = actions
            try:
                yield
                connection.commit()
            finally:
                access.after_commit = None
                connection.rollback()
            for action in actions:
                action()

    def after_commit(self, action: Callable[[], None]) -> None:
        """Do it once this transaction is on the disk, while its lock is still held."""
        assert self._access.after_commit is not None
        self._access.after_commit.append(action)

    def put(self, table: SqlTable[R], rows: Iterable[R], replace: bool = True) -> None:
        """Store rows. Without `replace`, a row whose key is taken is left out."""
        places = ", ".join("?" * (len(table.row.__annotations__) + 1))
        sql = f"INSERT OR {'REPLACE' if replace else 'IGNORE'} INTO {table.name} VALUES ({places})"
        with self.writing():
            self._connection().executemany(sql, ((*row, _checksum(row)) for row in rows))

    def delete(self, table: SqlTable[R], where: str, *values: object) -> None:
        with self.writing():
            self._connection().execute(f"DELETE FROM {table.name} WHERE {where}", values)

    def salvage(
        self, table: SqlTable[R], where: str, *values: object
    ) -> tuple[list[R], Damaged | None]:
        """The rows that are whole, and what is wrong if others are not."""
        rows, damage, sql = [], None, f"SELECT * FROM {table.name} WHERE {where}"
        try:
            with _translated(self.path), closing(self._connection().execute(sql, values)) as found:
                for row in found:
                    if row[-1] == _checksum(row[:-1]):
                        rows.append(table.row(*row[:-1]))
                    else:
                        which = f"the row of {row[0]!r:.80} in {table.name}"
                        damage = Damaged(f"{which} is damaged, in {self.path}; {table.remedy}")
        except Damaged as error:
            damage = error
        return rows, damage

    def select(self, table: SqlTable[R], where: str, *values: object) -> list[R]:
        rows, damage = self.salvage(table, where, *values)
        if damage:
            raise damage
        return rows

    def first(self, table: SqlTable[R], where: str, *values: object) -> R | None:
        return next(iter(self.select(table, f"{where} LIMIT 1", *values)), None)

    def column(self, table: SqlTable[R], what: str, where: str, *values: object) -> list[Any]:
        """One column or sum, with no look at the checksums."""
        with _translated(self.path):
            sql = f"SELECT {what} FROM {table.name} WHERE {where}"
            return [each for [each] in self._connection().execute(sql, values)]

    def copy_to(self, path: Path) -> None:
        """Writers wait meanwhile, and readers go on."""
        with store.locked(self.path.parent), _translated(self.path):
            source = self._connection()
            with _translated(path), closing(sqlite3.connect(path)) as copy:
                source.backup(copy)

    def check(self) -> None:
        """Read the whole file, and raise `Damaged` if SQLite finds a flaw in its structure."""
        with _translated(self.path):
            if (found := self._connection().execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(found.splitlines()[-1])

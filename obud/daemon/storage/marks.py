import os
import pwd
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from obud.pki.store import StoreError, checksum

_HEADER = b"obud slot ledger version 1\n".ljust(32, b"\0")
_ANY_VERSION = re.compile(rb"obud slot ledger version (\d+)\n").match
_RECORD = struct.Struct(">16sQ8s")


def _user(uid: int) -> str:
    with suppress(KeyError):
        return pwd.getpwuid(uid).pw_name
    return str(uid)


def ownership_fault(path: Path, uid: int) -> str | None:
    """Why the daemon's user, `uid`, may be locked out of a file in its state folder, if so."""
    with suppress(OSError):
        if uid and (owner := path.stat().st_uid) != uid:
            return (
                f"{path} belongs to {_user(owner)}, as after a run with sudo; "
                f"run 'sudo chown -R {_user(uid)}: {path.parent}'"
            )
    return None


def parse(data: bytes, source: Path) -> tuple[dict[bytes, int], bool]:
    """The marks that can be read, and whether the file is whole."""
    if (version := _ANY_VERSION(data)) and int(version[1]) > 1:
        raise StoreError(f"{source} is from a newer obud, and was left as it is; upgrade obud")
    spare = len(data) % _RECORD.size
    rows = list(_RECORD.iter_unpack(data[len(_HEADER) : len(data) - spare]))
    good = [(name, mark) for name, mark, check in rows if check == _check(name, mark)]
    # A name can stand twice, once in a row that was released. The greater mark is the safe one.
    marks = dict(good) | dict(sorted(good))
    return marks, data.startswith(_HEADER) and not spare and len(good) == len(rows)


def _check(name: bytes, mark: int) -> bytes:
    return checksum(name + mark.to_bytes(8))


class Marks:
    """A file of marks, each a 16-byte name and a number, that are overwritten in place."""

    def __init__(self, path: Path) -> None:
        self.path = path
        existed = os.path.lexists(path)
        try:
            self.descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            owner = isinstance(error, PermissionError) and ownership_fault(path, os.geteuid())
            advice = f"cannot write {path}: {error.strerror}; name a writable folder with --state"
            raise StoreError(owner or advice) from error
        self.values: dict[bytes, int] = {}
        self.damaged = existed
        self._rows: dict[bytes, int] = {}
        self._free: list[int] = []
        self.whole = False
        """The file holds exactly `values`."""

    def load(self) -> None:
        if not self.damaged:  # It is new. Left empty by a failed start, it would look damaged.
            with suppress(OSError):
                self._write(_HEADER, 0)
        data = os.pread(self.descriptor, os.fstat(self.descriptor).st_size, 0)
        self.values, whole = parse(data, self.path)
        self.damaged = self.damaged and not whole
        self._rows = {name: row for row, name in enumerate(self.values)}
        self.whole = whole and len(data) == len(_HEADER) + len(self._rows) * _RECORD.size

    def release(self, spent: Callable[[bytes, int], bool], rewrite: bool = False) -> None:
        """Let new marks take the rows of those that are `spent`.

        With `rewrite`, they leave the file at the next `put`.
        """
        self.whole &= not rewrite
        for name in [name for name, mark in self.values.items() if spent(name, mark)]:
            del self.values[name]
            self._free.append(self._rows.pop(name))

    def put(self, name: bytes, mark: int) -> None:
        """Store a mark. If that raises OSError, the next call writes the whole file anew."""
        self.values[name] = mark
        if name not in self._rows:
            self._rows[name] = self._free.pop() if self._free else len(self._rows)
        whole, self.whole = self.whole, False
        if whole:
            self._write(self._record(name), len(_HEADER) + self._rows[name] * _RECORD.size)
        else:
            self._rows, self._free = {name: row for row, name in enumerate(self.values)}, []
            self._write(data := _HEADER + b"".join(map(self._record, self.values)), 0)
            os.ftruncate(self.descriptor, len(data))
        self.whole = True

    def _record(self, name: bytes) -> bytes:
        return _RECORD.pack(name, self.values[name], _check(name, self.values[name]))

    def _write(self, data: bytes, at: int) -> None:
        while data:
            written = os.pwrite(self.descriptor, data, at)
            data, at = data[written:], at + written

    def close(self) -> None:
        os.close(self.descriptor)

"""The envelope of every stored file: `[kind, version, body, checksum]` in CBOR.

Invariants: a file is written whole or not at all, and reading raises only `StoreError`.
"""

import errno
import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path
from typing import Any

import cbor2

from obud.base.errors import ObudError
from obud.pki.shapes import loads

MAX_FILE = 32 << 20


class StoreError(ObudError):
    """A stored file is missing, damaged or not what it should be."""


class Damaged(StoreError):
    """What is stored is no longer what was written."""


class CannotWrite(StoreError):
    """The disk is full, read-only or failing."""


def checksum(body: bytes) -> bytes:
    return blake2b(body, digest_size=8, person=b"obud1 file").digest()


_ENVELOPE = (str, int, bytes, 8)


@dataclass(frozen=True)
class Format:
    """One kind of stored file. `remedy` is what to do if it is missing or damaged."""

    kind: str
    shape: object
    remedy: str
    private: bool = False
    version: int = 1

    def encode(self, value: object) -> bytes:
        body = cbor2.dumps(value)
        return cbor2.dumps([f"obud {self.kind}", self.version, body, checksum(body)])

    def body(self, data: bytes, source: object) -> bytes:
        """The body of a whole file of this kind, not yet decoded."""
        try:
            kind, version, body, stored_checksum = loads(data, _ENVELOPE)
        except ValueError as error:
            raise self.damaged(source, error) from error
        if kind != f"obud {self.kind}":
            raise StoreError(f"{source} holds {kind[:40]!r}, not {self.kind}; {self.remedy}")
        if version != self.version:
            raise StoreError(
                f"{source} has format version {version}, and this obud reads only "
                f"{self.version}; upgrade obud"
            )
        if stored_checksum != checksum(body):
            raise self.damaged(source, "its checksum is wrong")
        return bytes(body)

    def decode(self, data: bytes, source: object) -> Any:
        try:
            return loads(self.body(data, source), self.shape)
        except ValueError as error:
            raise self.damaged(source, error) from error

    def damaged(self, source: object, cause: object) -> Damaged:
        return Damaged(f"{source} is damaged ({cause}); {self.remedy}")

    def read(self, path: Path) -> Any:
        return self.decode(read_bytes(path, self.remedy), path)

    def write(self, path: Path, value: object, replace: bool = False) -> None:
        write_bytes(path, self.encode(value), 0o600 if self.private else 0o644, replace)


def kind_of(path: Path) -> str:
    try:
        kind: str = loads(read_bytes(path, "check the path"), _ENVELOPE)[0]
    except ValueError as error:
        raise StoreError(f"{path} is damaged or not a file of obud's ({error})") from error
    return kind.removeprefix("obud ")


def read_bytes(path: Path, remedy: str) -> bytes:
    try:
        # Without O_NONBLOCK, a named pipe in a file's place would stall us for good.
        with open(path, "rb", opener=lambda p, flags: os.open(p, flags | os.O_NONBLOCK)) as file:
            data = file.read(min(os.fstat(file.fileno()).st_size, MAX_FILE + 1)) or b""
    except PermissionError as error:
        raise StoreError(f"cannot read {path}: permission denied; run as its owner") from error
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}; {remedy}") from error
    if len(data) > MAX_FILE:
        raise StoreError(f"{path} is larger than {MAX_FILE >> 20} MiB; {remedy}")
    return data


def write_bytes(path: Path, data: bytes, mode: int, replace: bool) -> None:
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".new-") as scratch:
            draft = Path(scratch, "draft")
            with draft.open("wb") as file:
                os.fchmod(file.fileno(), mode)
                give_to_owner_of(path.parent, file.fileno())
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            # Unlike a rename, a link fails if the name is taken.
            (os.replace if replace else os.link)(draft, path)
        flush(path.parent)
    except FileExistsError as error:
        raise StoreError(f"{path} exists and was left as it is; choose another path") from error
    except OSError as error:
        raise cannot_write(path, error) from error


def cannot_write(path: Path, error: OSError, verb: str = "write") -> CannotWrite:
    remedy = "make room" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "choose another path"
    return CannotWrite(f"cannot {verb} {path}: {error.strerror}; {remedy}")


def give_to_owner_of(folder: Path, descriptor: int) -> None:
    """What root writes into a service's folder, as under sudo, must stay open to that service."""
    if os.geteuid() == 0 and (status := folder.stat()).st_uid:
        with suppress(OSError):
            os.fchown(descriptor, status.st_uid, status.st_gid)


def make_folder(path: Path) -> None:
    try:
        if not path.is_dir():
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            with _opened(path) as descriptor:
                give_to_owner_of(path.parent, descriptor)
            flush(path.parent)
    except OSError as error:
        raise cannot_write(path, error, "create") from error


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def flush(path: Path) -> None:
    """Wait until a file, or a folder's names, are on the disk."""
    with _opened(path) as descriptor:
        os.fsync(descriptor)


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold a lock on a file.

    Without `wait`, it raises BlockingIOError if another holds the lock.
    """
    with _opened(path) as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield


def stamp_of(path: Path) -> object:
    """A value that differs whenever the file has changed. None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns

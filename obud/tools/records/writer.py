"""Writes a record, and makes room for it.

Invariants:
- While `sync` uploads the record, only files that the authority has stored are erased.
- A write that fails leaves nothing behind, and the next one tries again.
"""

import errno
import fcntl
import gzip
import os
import shutil
import time
from collections import deque
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from obud.api.messages import line_of
from obud.base.errors import ObudError, SettingsError, cause_of
from obud.base.logs import log
from obud.pki import record_folder
from obud.tools.records import files

LOOK_AHEAD = 100
"""How many of the oldest files are searched for one that may be erased."""
STOCK_SHARE = 0.005
"""The share of our time for listing the folder, which is slow with tens of thousands of files."""
_FULL = (errno.ENOSPC, errno.EDQUOT)


class Writer:
    """Appends to a record within its budget. Each write is a whole gzip member, and is flushed."""

    def __init__(self, folder: Path, budget: int, erase_oldest: bool) -> None:
        self._folder, self._budget, self._erase_oldest = folder, budget, erase_oldest
        self._lock: int | None = None
        self._file: BinaryIO | None = None
        self._began = self._next_stock_at = 0.0
        self._kept: deque[str] = deque()
        """The names of the files, oldest first."""
        self._used = self._number = self._stamp = 0
        self.fault: str | None = None
        """Why the last write failed."""
        try:
            self._hold_folder()
            self._take_stock()
        except OSError as error:
            raise SettingsError(f"cannot record to {folder}: {cause_of(error)}") from error

    def room(self) -> int:
        """The bytes that are left, of the budget and on the disk."""
        try:
            return max(min(self._budget - self._used, shutil.disk_usage(self._folder).free), 0)
        except OSError:
            return 0

    def end(self) -> None:
        """What is written next does not continue what came before."""
        if self._file is not None:
            self._file.close()
        self._file = None

    def write(self, lines: bytes, vehicle: str, since: float) -> None:
        """Append lines to the record.

        `since` is when the first of the lines may have happened, in Unix seconds.
        """
        try:
            self._write(lines, vehicle, since)
        except (OSError, ObudError) as error:
            self.end()
            fault = cause_of(error) if isinstance(error, OSError) else str(error)
            if fault != self.fault:
                log.warning(f"not recording: {fault}", folder=str(self._folder))
            self.fault = fault
        else:
            if self.fault:
                log.info("recording again")
            self.fault = None

    def _write(self, lines: bytes, vehicle: str, since: float) -> None:
        self._hold_folder()
        if self._file and not _is_at(self._file.fileno(), self._folder / self._kept[-1]):
            self.end()
        if self._file is None or time.monotonic() - self._began >= files.FILE_S:
            header = {"obud": "record", "version": files.VERSION, "vehicle": vehicle, "time": since}
            lines = line_of(header | {"continues": self._file is not None}) + lines
            self.end()
            self._take_stock()
        member = gzip.compress(lines, compresslevel=4, mtime=0)
        while self._used + len(member) > self._budget:
            self._erase_one("the budget is reached", "raise --budget-mb")
        while not self._append(member, since):
            self._erase_one("the disk is full", "make room")

    def _hold_folder(self) -> None:
        """Make it and lock it, at the start and whenever it has been removed or replaced."""
        if self._lock is not None and _is_at(self._lock, self._folder):
            return
        self.end()
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        lock = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(lock)
            raise ObudError(f"another recorder writes to {self._folder}") from error
        if self._lock is not None:
            os.close(self._lock)
        self._lock, self._stamp, self._next_stock_at = lock, 0, 0

    def _take_stock(self) -> None:
        """Count the folder's files anew, if it has changed.

        For a large one, this is done seldom.
        """
        stamp, began = self._folder.stat().st_mtime_ns, time.monotonic()
        if stamp == self._stamp or began < self._next_stock_at:
            return
        sizes = {}
        for name in record_folder.names_in(self._folder):
            with suppress(FileNotFoundError):
                sizes[name] = os.stat(os.path.join(self._folder, name)).st_size
        self._kept, self._used = deque(sizes), sum(sizes.values())
        # A change within the same tick of the clock would leave the stamp as it is.
        self._stamp = stamp if abs(time.time_ns() - stamp) > 1e9 else 0
        self._number = max(self._number, record_folder.number_of(next(reversed(sizes), "")))
        self._next_stock_at = began + (time.monotonic() - began) / STOCK_SHARE

    def _erase_one(self, cause: str, remedy: str) -> None:
        """The oldest file that may go. With none, it raises the cause."""
        uploading = (self._folder / record_folder.UPLOADING).exists()
        closed = len(self._kept) - (self._file is not None)
        for name in islice(self._kept, min(closed, LOOK_AHEAD)):
            path = self._folder / name
            with suppress(FileNotFoundError):
                if record_folder.is_uploaded(path) if uploading else self._erase_oldest:
                    size = path.stat().st_size
                    path.unlink()
                    self._kept.remove(name)
                    self._used -= size
                    return
        other = "let 'obud sync' upload the files" if uploading else "give --erase-oldest"
        raise ObudError(f"{cause}; move files away, {remedy}, or {other}")

    def _append(self, member: bytes, since: float) -> bool:
        """False if the disk is full."""
        try:
            file = self._file or self._begin(since)
        except OSError as error:
            if error.errno in _FULL:
                return False
            raise
        before, written = file.tell(), False
        try:
            if file.write(member) == len(member):
                os.fdatasync(file.fileno())
                self._used, written = self._used + len(member), True
        except OSError as error:
            if error.errno not in _FULL:
                raise
        finally:
            if not written:
                self._take_back(file, before)
        return written

    def _take_back(self, file: BinaryIO, size: int) -> None:
        if size:
            file.truncate(file.seek(size))
        else:
            self.end()
            self._number -= 1
            (self._folder / self._kept.pop()).unlink()

    def _begin(self, since: float) -> BinaryIO:
        assert self._lock is not None
        name = f"{self._number + 1:06}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime(since))}"
        path = self._folder / f"{name}.jsonl.gz"
        private = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        self._file, self._began = os.fdopen(private, "wb", buffering=0), time.monotonic()
        self._kept.append(path.name)
        self._number += 1
        fcntl.flock(private, fcntl.LOCK_EX)  # It tells `sync` that the file is not finished.
        os.fsync(self._lock)
        return self._file


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False

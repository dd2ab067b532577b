import fcntl
import gzip
import os
import time
from collections import deque
from pathlib import Path
from typing import BinaryIO

from obud.api.messages import line_of
from obud.base.errors import ObudError, SettingsError, cause_of
from obud.base.logs import log
from obud.tools.records import files


class Writer:
    """Appends to a record within its budget. Each write is a whole gzip member, and is flushed."""

    def __init__(self, folder: Path, budget: int, erase_oldest: bool) -> None:
        self._folder, self._budget, self._erase_oldest = folder, budget, erase_oldest
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._lock = os.open(folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise ObudError(f"another recorder writes to {folder}") from error
        except OSError as error:
            raise SettingsError(f"cannot record to {folder}: {cause_of(error)}") from error
        self._file: BinaryIO | None = None
        self._began = 0.0
        self._kept: deque[Path] = deque()
        self._used = self._number = 0
        self._fault: str | None = None

    def end(self) -> None:
        """What is written next does not continue what came before."""
        if self._file is not None:
            self._file.close()
        self._file = None

    def write(self, lines: bytes, vehicle: str, since: float) -> None:
        """`since` is when the first of the lines may have happened, in Unix seconds."""
        try:
            self._write(lines, vehicle, since)
        except (OSError, ObudError) as error:
            self.end()
            fault = cause_of(error) if isinstance(error, OSError) else str(error)
            if fault != self._fault:
                log.warning(f"not recording: {fault}", folder=str(self._folder))
            self._fault = fault
        else:
            if self._fault:
                log.info("recording again")
            self._fault = None

    def _write(self, lines: bytes, vehicle: str, since: float) -> None:
        begins = self._file is None or time.monotonic() - self._began >= files.FILE_S
        if begins:
            header = {"obud": "record", "version": files.VERSION, "vehicle": vehicle, "time": since}
            lines = line_of(header | {"continues": self._file is not None}) + lines
            self.end()
            self._take_stock()
        member = gzip.compress(lines, compresslevel=4, mtime=0)
        self._make_room(len(member), spare=0 if begins else 1)
        file = self._file or self._begin(since)
        self._used += len(member)
        if file.write(member) != len(member):
            raise ObudError("the disk is full")
        os.fdatasync(file.fileno())

    def _take_stock(self) -> None:
        self._kept = deque(files.files_in(self._folder))
        self._used = sum(path.stat().st_size for path in self._kept)
        self._number = max([self._number, *map(files.number_of, self._kept)])

    def _make_room(self, size: int, spare: int) -> None:
        while self._used + size > self._budget:
            if not self._erase_oldest or len(self._kept) <= spare:
                raise ObudError(
                    "the budget is reached; move files away, raise --budget-mb, or give "
                    "--erase-oldest"
                )
            self._used -= self._kept[0].stat().st_size
            self._kept.popleft().unlink()

    def _begin(self, since: float) -> BinaryIO:
        moment = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(since))
        path = self._folder / f"{self._number + 1:06}-{moment}.jsonl.gz"
        private = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        self._file, self._began = os.fdopen(private, "wb", buffering=0), time.monotonic()
        self._kept.append(path)
        os.fsync(self._lock)
        return self._file

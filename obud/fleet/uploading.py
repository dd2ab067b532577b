"""Takes a record's finished files to the authority, oldest first, on a connection of its own.

Invariants:
- A file is marked only once the authority has said that it has it whole, on its disk.
- Each piece takes about a second of the link, and none starts during a round. So a list or a
  renewal waits for no more than that.
"""

import fcntl
import hashlib
import math
import os
import time
from contextlib import suppress
from io import BufferedReader
from pathlib import Path
from typing import Any

import cbor2

from obud.base.errors import ObudError, SettingsError, cause_of
from obud.base.logs import log
from obud.base.text import Note
from obud.fleet.session import Session, Unreachable, decoded
from obud.fleet.sync import Sync
from obud.pki import messages, record_folder, store
from obud.pki.health import UPLOAD
from obud.pki.messages import Piece

PIECE_S, LEAST_PIECE = 1, 1024
STILL_S = 3
"""Not every recorder locks its file, but each writes to it once a second."""
LONGEST_RETRY_S, LONGEST_REFUSAL_S = 60, 1800
"""After a link that broke, and after the authority has said no."""


class Uploader:
    """It goes by the membership of `sync`, and gives way to its rounds."""

    def __init__(self, folder: Path, sync: Sync, tell: Note) -> None:
        self._folder, self._sync, self._tell = folder, sync, tell
        self._done: set[str] = set()
        """The names of the files that are known to be uploaded."""
        self._waiting_bytes: int | None = None
        self._failures, self._is_refused = 0, False
        """Since the authority last took a piece; and whether one was more than a broken link."""
        self._piece, self._quickest_s = LEAST_PIECE, math.inf

    def about(self) -> dict[str, Any]:
        """The state of the uploads, for the report on the vehicle's health."""
        return {
            "problems": [UPLOAD] * self._is_refused,
            "records_waiting_bytes": self._waiting_bytes,
        }

    def once(self) -> None:
        if not self._folder.is_dir():
            raise SettingsError(
                f"{self._folder} is not a folder; give one that 'obud record' wrote"
            )
        waiting = self._waiting()
        if waiting and _is_fresh(waiting[-1]):
            time.sleep(STILL_S)  # To see whether it still grows.
        with self._sync.connect() as service:
            self._upload_all(service)

    def run(self, every_s: float) -> None:
        fault = None
        while True:
            try:
                with self._sync.connect() as service:
                    while self._sync.membership() == service.me:
                        self._upload_all(service)
                        if fault:
                            log.info("uploading records again")
                        fault, self._failures, self._is_refused = None, 0, False
                        time.sleep(every_s)
            except (ObudError, OSError) as error:
                if str(error) != fault:
                    log.warning(f"records wait, as {error}; retrying")
                fault, is_offline = str(error), isinstance(error, Unreachable)
                self._is_refused |= not is_offline
                longest_s = LONGEST_RETRY_S if is_offline else LONGEST_REFUSAL_S
                time.sleep(max(min(every_s * 2**self._failures, longest_s), every_s))
                self._failures = min(self._failures + 1, 20)

    def _waiting(self) -> list[Path]:
        """The files that wait for upload. This also tells the recorder to erase none of them."""
        try:
            if not self._folder.is_dir():
                store.make_folder(self._folder)
                log.warning("the record was not there, and is empty now", folder=str(self._folder))
            if not (marker := self._folder / record_folder.UPLOADING).exists():
                with suppress(OSError):  # On a full disk, uploading is what makes room.
                    marker.touch(0o600)
            names = record_folder.names_in(self._folder)
        except OSError as error:
            raise ObudError(f"cannot read the record {self._folder}: {cause_of(error)}") from error
        self._done.intersection_update(names)
        sizes = {}
        for path in (self._folder / name for name in names if name not in self._done):
            with suppress(FileNotFoundError):
                if record_folder.is_uploaded(path):
                    self._done.add(path.name)
                else:
                    sizes[path] = path.stat().st_size
        self._waiting_bytes = sum(sizes.values())
        return list(sizes)

    def _upload_all(self, service: Session) -> None:
        """A file that cannot be read keeps no other back."""
        waiting, faults, count = self._waiting(), [], 0
        for path in waiting:
            try:
                with suppress(FileNotFoundError, BlockingIOError), _opened(path) as file:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    if not (path == waiting[-1] and _is_fresh(path)):
                        count += self._upload(service, path, file, asks_first=not count)
            except OSError as error:
                faults.append(f"cannot use {path}: {cause_of(error)}")
        if count:
            self._tell(f"uploaded {count} file{'s' * (count > 1)} of the record")
        if faults:
            raise ObudError(faults[0])

    def _upload(self, service: Session, path: Path, file: BufferedReader, asks_first: bool) -> bool:
        """Upload one file.

        With `asks_first` the first piece is empty, in case the authority takes no records.
        """
        if os.fstat(file.fileno()).st_size > messages.MAX_RECORD_FILE:
            raise OSError(f"it is larger than {messages.MAX_RECORD_FILE >> 20} MiB")
        digest, size = hashlib.file_digest(file, "sha256").digest(), file.tell()
        stored, setbacks, length = 0, 0, 0 if asks_first else self._piece
        while stored < size:
            file.seek(stored)
            piece = Piece(path.name, size, digest, stored, file.read(min(length, size - stored)))
            before, stored, length = stored, self._send(service, piece), self._piece
            if (setbacks := setbacks + (stored <= before)) > 3:
                raise OSError("the file keeps changing, or the authority keeps losing its pieces")
        if os.fstat(file.fileno()).st_size != size:
            return False
        self._done.add(path.name)
        self._waiting_bytes = max((self._waiting_bytes or 0) - size, 0)
        record_folder.mark_uploaded(path)
        return size > 0

    def _send(self, service: Session, piece: Piece) -> int:
        """Returns how much of the file the authority has."""
        self._sync.no_round.wait()
        if not service.can_wait():
            raise ObudError("the authority is of an earlier release, which takes none")
        # If the link breaks, the pieces begin small again.
        began, most, self._piece = time.monotonic(), 4 * self._piece, LEAST_PIECE
        stored: int = decoded(service.ask("record", cbor2.dumps(piece)), int)
        # The quickest request stands for the link's delay, which no smaller piece would shorten.
        self._quickest_s = min(self._quickest_s, took_s := time.monotonic() - began)
        fitting = len(piece.data) * PIECE_S / max(took_s - self._quickest_s, 0.001)
        self._piece = int(max(LEAST_PIECE, min(fitting, most, messages.MAX_PIECE)))
        if piece.data:
            self._failures, self._is_refused = 0, False
        return stored


def _opened(path: Path) -> BufferedReader:
    if not path.is_file() and path.exists():
        raise OSError("it is no file")
    return path.open("rb")


def _is_fresh(path: Path) -> bool:
    return abs(time.time() - path.stat().st_mtime) < STILL_S

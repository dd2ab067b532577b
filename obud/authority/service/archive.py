"""The records that vehicles upload, each in a folder of its name.

Invariants:
- A file gets its name only when it is whole and on the disk. Until then it is a draft, and a
  vehicle has only one.
- Nothing that is stored is replaced or erased.
- Records leave room on the disk, since the authority's own files may be on it too.
"""

import hashlib
import os
import shutil
from contextlib import suppress
from pathlib import Path

from obud.base.logs import log
from obud.linux import time_service
from obud.pki import record_folder, store
from obud.pki.messages import MAX_RECORD_FILE, Piece, Refusal

BLOCK = 4096
"""Each file counts in whole blocks, which also bounds how many there are."""
RESERVE_SHARE, MOST_RESERVE = 0.1, 1 << 30
RECOUNT_S = 5
"""A full folder is counted anew this often, since files may have been moved away."""


def _blocks(size: int) -> int:
    return (size // BLOCK + 1) * BLOCK


def _digest_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


class Archive:
    """For one thread. `budget` is in bytes, for each vehicle."""

    def __init__(self, folder: Path, budget: int) -> None:
        store.make_folder(folder)
        self._folder, self._budget = folder, budget
        self._used: dict[str, tuple[int, float]] = {}
        """Each vehicle's bytes, and when they were counted."""

    def take(self, vehicle: str, piece: Piece) -> int:
        """Returns how much of that file is here now. A piece that does not fit on is left out."""
        if not record_folder.number_of(piece.name) or piece.offset + len(piece.data) > piece.size:
            raise Refusal(400, "the body is not a piece of a record's file")
        if piece.size > MAX_RECORD_FILE:
            raise Refusal(413, f"{piece.name} is larger than {MAX_RECORD_FILE >> 20} MiB")
        folder = self._folder / vehicle
        try:
            store.make_folder(folder)
            if (path := self._path_for(folder, piece)).exists():
                store.flush(folder)  # We may have been killed just before this.
                return piece.size
            draft = folder / f".{piece.digest.hex()}.part"
            held = draft.stat().st_size if draft.exists() else 0
            self._check_room(vehicle, piece.size, piece.size - held)
            if piece.offset == held and piece.data:
                held += self._append(draft, piece)
            return self._finish(vehicle, draft, path, piece) if held >= piece.size > 0 else held
        except (OSError, store.StoreError) as error:
            log.warning(f"cannot store a record: {error}", vehicle=vehicle)
            raise Refusal(507, "it cannot store records; see its log") from error

    def _path_for(self, folder: Path, piece: Piece) -> Path:
        """Another file may have its name, as when a board's clock and numbers began anew."""
        path = folder / piece.name
        if not path.exists() or (
            path.stat().st_size == piece.size and _digest_of(path) == piece.digest
        ):
            return path
        number = piece.name.partition("-")[0]
        return folder / f"{number}-{int.from_bytes(piece.digest[:16])}.jsonl.gz"

    def _check_room(self, vehicle: str, size: int, lacking: int) -> None:
        used, counted_at_s = self._used.get(vehicle, (self._budget, -float(RECOUNT_S)))
        uptime_s = time_service.uptime_s()
        if used + _blocks(size) > self._budget and uptime_s - counted_at_s >= RECOUNT_S:
            used = 0
            for path in record_folder.files_in(self._folder / vehicle):
                with suppress(FileNotFoundError):
                    used += _blocks(path.stat().st_size)
            self._used[vehicle] = used, uptime_s
        if used + _blocks(size) > self._budget:
            remedy = "move some away there, or raise --records-mb"
            raise Refusal(507, f"the records of {vehicle} have reached their budget; {remedy}")
        disk = shutil.disk_usage(self._folder)
        if disk.free - lacking < min(RESERVE_SHARE * disk.total, MOST_RESERVE):
            raise Refusal(507, "its disk has no room for more records; make room there")

    def _append(self, draft: Path, piece: Piece) -> int:
        for other in () if piece.offset else list(draft.parent.glob(".*.part")):
            other.unlink()
        with open(draft, "ab", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            return file.write(piece.data)

    def _finish(self, vehicle: str, draft: Path, path: Path, piece: Piece) -> int:
        if draft.stat().st_size != piece.size or _digest_of(draft) != piece.digest:
            draft.unlink()
            return 0
        store.flush(draft)
        draft.rename(path)
        store.flush(path.parent)
        used, counted_at_s = self._used[vehicle]
        self._used[vehicle] = used + _blocks(piece.size), counted_at_s
        return piece.size

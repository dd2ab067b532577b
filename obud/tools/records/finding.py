"""Finds the files of the records that a user names, and reads their headers."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from obud.base.errors import ObudError, SettingsError, cause_of
from obud.base.text import Note
from obud.pki import record_folder
from obud.tools.records import files

MOST_FILES = 1_000_000
"""A file is a minute, so that is a year of 45 units at an hour a day."""
MAX_NAME = 80


class Period(NamedTuple):
    """From its start up to its end, in Unix seconds."""

    start: float = 0
    end: float = 2**33


ALWAYS = Period()


class RecordFile(NamedTuple):
    """One file, with what its header says."""

    time: float
    vehicle: str
    stream: int
    """Files that continue each other have the same."""
    folder: Path
    name: str
    size: int

    @property
    def path(self) -> Path:
        return self.folder / self.name


def _folders_of(given: Path) -> dict[Path, list[str]]:
    """The records in a file, a record or a folder of records, each with the names of its files."""
    try:
        if given.is_file():
            return {given.parent: [given.name]}
        found = {given: record_folder.names_in(given)}
        for each in () if found[given] else sorted(given.iterdir()):
            with suppress(NotADirectoryError, FileNotFoundError):
                found[each.resolve()] = record_folder.names_in(each)
    except OSError as error:
        where = error.filename or given
        raise SettingsError(f"cannot read the record {where}: {cause_of(error)}") from error
    if not any(found.values()):
        raise _no_record(given)
    return {folder: names for folder, names in found.items() if names}


def _no_record(where: Path) -> SettingsError:
    return SettingsError(f"{where} holds no record; give a folder that 'obud record' wrote")


def _by_folder(given: Iterable[Path]) -> dict[Path, list[str]]:
    """The names of the files, in the order in which they were written, and each only once."""
    found: dict[Path, set[str]] = {}
    for each in given:
        for folder, names in _folders_of(each.resolve()).items():
            found.setdefault(folder, set()).update(names)
    return {
        folder: sorted(names, key=lambda name: (record_folder.number_of(name), name))
        for folder, names in found.items()
    }


def _headed(folder: Path, names: Iterable[str], stream: int, note: Note) -> Iterator[RecordFile]:
    """Their streams are numbered from after this one."""
    last = None
    for name in names:
        if (header := files.header_of(path := folder / name)) is None:
            note(f"{path} is empty, damaged or no record, and is left out")
            continue
        if header["version"] != files.VERSION:
            raise ObudError(f"{path} is from a newer obud; this one reads version {files.VERSION}")
        time, vehicle = header["time"], sys.intern(header["vehicle"][:MAX_NAME])
        continues = last and header.get("continues") is True and last.time < time
        stream += not (last and continues and last.vehicle == vehicle)
        with suppress(OSError):  # A recorder may have erased it since.
            yield (last := RecordFile(time, vehicle, stream, folder, name, path.stat().st_size))


def find(
    given: Iterable[Path],
    note: Note,
    period: Period = ALWAYS,
    progress: Callable[[float], None] = lambda _: None,
) -> list[RecordFile]:
    """The files that may reach into the period, folder by folder. `progress` is given a share."""
    folders, found, readable = _by_folder(given), list[RecordFile](), 0
    for done, (folder, names) in enumerate(folders.items()):
        progress(done / len(folders))
        its = list(_headed(folder, names, found[-1].stream if found else 0, note))
        for file, after in zip(its, [*its[1:], None], strict=False):
            is_over = after is not None and file.time < after.time < period.start
            if file.time < period.end and not is_over:
                found.append(file)
        if len(found) > MOST_FILES:
            raise ObudError(f"that is over {MOST_FILES:,} files; choose a time by --from and --to")
        readable += len(its)
    if not readable:
        raise _no_record(next(iter(folders)))
    return found

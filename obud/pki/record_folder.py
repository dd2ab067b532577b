"""What the recorder, `sync` and the authority agree on about a record's folder.

A file's sticky bit says that the authority has stored it. Setting that takes no room, so it works
on a full disk. The file `uploading` says that `sync` is to get all the files.
"""

import os
import re
import stat
from pathlib import Path

UPLOADING = "uploading"
_NAME = re.compile(r"([0-9]{6,12})-[0-9TZ]{1,40}\.jsonl\.gz").fullmatch


def number_of(name: str) -> int:
    """A file's number in its record. It is 0 if that is not the name of a record's file."""
    return int(found[1]) if (found := _NAME(name)) else 0


def names_in(folder: Path) -> list[str]:
    """The names of a record's files, in the order of their writing, whatever the clock did."""
    numbered = ((number_of(name), name) for name in os.listdir(folder))
    return [name for number, name in sorted(numbered) if number]


def files_in(folder: Path) -> list[Path]:
    return [folder / name for name in names_in(folder)]


def is_uploaded(path: Path) -> bool:
    return bool(path.stat().st_mode & stat.S_ISVTX)


def mark_uploaded(path: Path) -> None:
    path.chmod(path.stat().st_mode | stat.S_ISVTX)

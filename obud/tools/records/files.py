"""The files of a record: gzip, with a header and then one of the daemon's events on each line."""

import gzip
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from obud.api.messages import Json, Recorded
from obud.base.errors import ObudError, SettingsError, cause_of
from obud.base.text import Note
from obud.protocol.wire.status import RANGES

VERSION = 1
FILE_S = 60
"""A new file begins this often, so that a replay can seek."""
MAX_LINE = 16 << 10
MAX_LINES = 500_000
"""In one file. A full channel gives a third of that."""
_NAME = re.compile(r"([0-9]{6,12})-[0-9TZ]+\.jsonl\.gz").fullmatch
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)


def number_of(path: Path) -> int:
    return int(found[1]) if (found := _NAME(path.name)) else 0


def files_in(folder: Path) -> list[Path]:
    """In the order in which they were written, whatever the clock did."""
    try:
        return sorted(filter(number_of, folder.iterdir()), key=number_of)
    except OSError as error:
        raise SettingsError(f"cannot read the record {folder}: {cause_of(error)}") from error


def headers(folder: Path, note: Note) -> dict[Path, Json]:
    """Of each file that is a record's. One from a newer obud is an error."""
    found = {}
    for path in files_in(folder):
        header = next(_parsed(path, lambda _: None, b""), None)
        if header is None or header.get("obud") != "record":
            note(f"{path} is empty, unreadable or no record, and is left out")
        elif header.get("version") != VERSION:
            raise ObudError(f"{path} is from a newer obud; this one reads version {VERSION}")
        elif _is_sound(header) and isinstance(header.get("vehicle"), str):
            found[path] = header
        else:
            note(f"{path} has a damaged header, and is left out")
    if not found:
        raise SettingsError(f"{folder} holds no record; give a folder that 'obud record' wrote")
    return found


def events(path: Path, note: Note, skip: bytes = b"") -> Iterator[Recorded]:
    """Each sound event, but for those whose line starts with `skip`."""
    sound = (each for each in _parsed(path, note, skip) if "event" in each and _is_sound(each))
    return cast(Iterator[Recorded], sound)


def _is_number(value: object, low: float, high: float) -> bool:
    return (type(value) is float or type(value) is int) and low <= value <= high


def _is_sound(event: Json) -> bool:
    """Whether the fields that readers compute with are what they should be."""
    kind = event.get("event")
    if kind == "missed":
        return _is_number(event.get("count"), 0, 2**63)
    if not _is_number(event.get("time"), 0, 2**33):
        return False
    if kind in ("beacon", "sent", "status"):
        for name in ("lat", "lon"):
            if event.get(name, "") is not None and not _is_number(event.get(name), *RANGES[name]):
                return False
    named = kind in ("beacon", "sent", "neighbor", "retracted")
    if named and type(event.get("pseudonym")) is not str:
        return False
    if kind == "beacon":
        return _is_number(event.get("wait_ms"), 0, 1e7) and type(event.get("by")) is str
    return kind != "neighbor" or _is_number(event.get("discovery_s"), -1e7, 1e7)


def _parsed(path: Path, note: Note, skip: bytes) -> Iterator[Json]:
    damaged = 0
    try:
        with gzip.open(path) as file:
            for _ in range(MAX_LINES):
                if not (line := file.readline(MAX_LINE)):
                    break
                if skip and line.startswith(skip):
                    continue
                try:
                    value = json.loads(line.decode())
                except (ValueError, RecursionError):
                    value = None
                if type(value) is dict:
                    yield value
                else:
                    damaged += 1
            else:
                note(f"{path} has over {MAX_LINES:,} lines; the rest is left out")
    except _DAMAGE:
        note(f"{path} is cut off or damaged; what it has before that is read")
    except OSError as error:
        note(f"cannot read {path}: {cause_of(error)}")
    if damaged:
        note(f"{path} has {damaged:,} damaged lines, which are left out")

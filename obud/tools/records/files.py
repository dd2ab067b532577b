"""The files of a record: gzip, with a header and then one of the daemon's events on each line.

Each second is a gzip member with a checksum of its own, so damage costs only that second.
"""

import io
import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import cast

from isal import isal_zlib

from obud.api.messages import Json, Recorded, line_of
from obud.base.errors import cause_of
from obud.base.text import Note
from obud.protocol.wire.status import RANGES

VERSION = 1
FILE_S = 60
"""A new file begins this often, so that a replay can seek."""
LONGEST_TICK_S = 3
"""Statuses further apart than this have a gap between them."""
MAX_TEXT = 192 << 20
"""The most text in one file, unpacked. A full channel gives a quarter of that."""
MAX_LINE = 16 << 10
MAX_LINES = 500_000
"""The most lines that a replay takes from one file."""
MAX_DAMAGES = 1000
BEACON = b'{"event": "beacon"'
"""How most lines start."""
_MEMBER = b"\x1f\x8b\x08"
_STEP = 1 << 13
_HEADER_WITHIN = 256 << 10
_LOST = b"\n" + line_of({"event": "missed", "count": 1})


def _member(data: bytes, start: int, most: int) -> tuple[list[bytes], int | None]:
    """The text of a gzip member, and where it ends.

    A damaged one has neither, and one that is cut off has no end. One of over `most` bytes counts
    as cut off there.
    """
    reader, parts, size = isal_zlib.decompressobj(31), [], 0
    for at in range(start, len(data), _STEP):
        try:
            parts.append(reader.decompress(data[at : at + _STEP]))
        except isal_zlib.error:  # type: ignore[misc]  # Its stub makes it no exception.
            return [], None
        if reader.eof:
            return parts, min(at + _STEP, len(data)) - len(reader.unused_data)
        if (size := size + len(parts[-1])) > most:
            break
    return parts, None


def _bytes_of(path: Path, most: int) -> bytes:
    if not path.is_file():  # A named pipe would stall us.
        raise OSError("it is no file")
    with path.open("rb") as file:
        return file.read(min(path.stat().st_size, most))


def text_of(path: Path, note: Note) -> Iterator[bytes]:
    """A file's lines, in pieces. In the place of a damaged second stands a `missed` event."""
    try:
        data = _bytes_of(path, MAX_TEXT)
    except OSError as error:
        note(f"cannot read {path}: {cause_of(error)}")
        return
    at, room, damages = 0, MAX_TEXT, 0
    while 0 <= at < len(data) and damages < MAX_DAMAGES:
        parts, end = _member(data, at, room)
        room -= sum(map(len, parts))
        if end is not None and room >= 0:
            yield from parts
            at = end
        elif room < 0 or (parts and not _has_member_after(data, at)):
            cause = f"has over {MAX_TEXT >> 20} MiB" if room < 0 else "is cut off"
            note(f"{path} {cause}; what it has before that is read")
            yield from parts
            break
        else:
            yield _LOST
            at, damages = data.find(_MEMBER, at + 1), damages + 1
    if damages:
        note(f"{path} is damaged; the seconds concerned count as a gap")


def _has_member_after(data: bytes, at: int) -> bool:
    """Damage can make a member seem to go on to the end of the file, as one that is cut off."""
    return (at := data.find(_MEMBER, at + 1)) > 0 and _member(data, at, MAX_TEXT)[1] is not None


def header_of(path: Path) -> Json | None:
    """The first line, unless that is damaged or no record's header."""
    try:
        parts, _ = _member(_bytes_of(path, _HEADER_WITHIN // 2), 0, _HEADER_WITHIN)
    except OSError:
        return None
    header = _object_in(b"".join(parts)[:MAX_LINE].partition(b"\n")[0])
    if header is None or header.get("obud") != "record" or type(header.get("version")) is not int:
        return None
    if header["version"] > VERSION:  # Only a flipped bit might say so.
        return None if next(text_of(path, lambda _: None), _LOST) == _LOST else header
    sound = header["version"] == VERSION and _is_sound(header)
    return header if sound and isinstance(header.get("vehicle"), str) else None


def events(path: Path, note: Note, skip: bytes = b"") -> Iterator[Recorded]:
    """Each sound event, but for those whose line starts with `skip`."""
    text = io.BytesIO(b"".join(text_of(path, note)))
    for line in islice(iter(lambda: text.readline(MAX_LINE), b""), MAX_LINES):
        if not (skip and line.startswith(skip)):
            event = _object_in(line)
            if event and "event" in event and _is_sound(event):
                yield cast(Recorded, event)


def _object_in(line: bytes) -> Json | None:
    try:
        value = json.loads(line.decode())
    except (ValueError, RecursionError):
        return None
    return value if type(value) is dict else None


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

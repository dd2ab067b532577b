"""Reads a track from GPX, NMEA or CSV, as people and their programs save them.

Invariant: whatever is guessed, mended or left out is noted. What stays ambiguous is refused.
"""

import csv
import re
from contextlib import suppress
from pathlib import Path

from obud.base.errors import SettingsError
from obud.base.parsers import Named
from obud.base.text import Note, read_text
from obud.protocol.wire.status import Status
from obud.tracks import delimited, gpx, motion, nmea, places, timeline, times
from obud.tracks.columns import UNITS, column_named, described, finder
from obud.tracks.places import Fix
from obud.tracks.rows import MAX_POINTS, RowFault, Table, check_count
from obud.tracks.track import Waypoint

MOST_INVALID, ROWS_FOR_EACH_INVALID = 3, 6
_GPSPIPE = """run jq -r 'select(.lat)|[.time,.lat,.lon]|@csv', and put time,lat,lon on top"""


def read_track(
    path: Path, note: Note, used: Note = lambda _: None, named: Named = ()
) -> list[Waypoint]:
    """Read a track. `used` is told the columns and units, and `named` is `track_columns`."""
    # Of a legacy code page only the degree sign matters here, and most agree on that.
    text = read_text(path, fallback="latin-1").lstrip(" \t")
    reader = gpx if text.lstrip().startswith("<") else nmea if nmea.is_nmea(text) else delimited
    try:
        if reader is delimited and re.match(r'\s*[\[{]\s*["\[{]', text):
            raise ValueError(f"it is JSON; make GPX or CSV of it. For gpspipe's lines, {_GPSPIPE}")
        table = reader.read(text, finder(named))
        for name, heading in named:
            if heading.lower() != "none" and column_named(name).field not in table.columns:
                raise ValueError(f"it has no column {heading or name!r}, as track_columns says")
        check_count(sum(bool(row.get("lat")) for row in table.rows), MAX_POINTS)
        table, fixes = _drive(table, min(MOST_INVALID, len(table.rows) // ROWS_FOR_EACH_INVALID))
    except csv.Error as error:
        raise SettingsError(f"{path}: a cell is far too long; look for a lone quote") from error
    except ValueError as error:
        raise SettingsError(f"{path}: {error.args[0]}") from error
    for remark in table.notes:
        note(f"{path}: {remark}")
    used(", ".join(described(table.columns[each]) for each in UNITS if each in table.columns))
    return [Waypoint(fix.time_s, Status(fix.lat, fix.lon, fix.speed, fix.heading)) for fix in fixes]


def _drive(whole: Table, spare_rows: int) -> tuple[Table, list[Fix]]:
    """A few faulty rows are left out. If that does not help, the first fault is the file's."""
    table = Table(whole.columns, whole.rows, whole.notes)
    try:
        times.read(table, fixes := places.read(table))
        motion.read(table, fixes := timeline.mend(table, fixes))
        return table, fixes
    except RowFault as fault:
        text, faulty = fault.args
    if spare_rows:
        rows, note = [r for r in whole.rows if r is not faulty], f"{text}; that point is left out"
        with suppress(ValueError):
            return _drive(Table(whole.columns, rows, [*whole.notes, note]), spare_rows - 1)
    raise ValueError(text)

"""Reads a track from GPX or CSV, as people and their programs save them.

Invariant: whatever is guessed, mended or left out is noted. What stays ambiguous is refused.
"""

import csv
from pathlib import Path
from xml.etree import ElementTree

from obud.daemon.position.track import Waypoint
from obud.daemon.position.track_files import motion, places, timeline, times
from obud.daemon.position.track_files.rows import Note, read_table
from obud.errors import SettingsError
from obud.protocol.wire.status import Status
from obud.text import read_text

MAX_POINTS = 200_000


def read_track(path: Path, note: Note) -> list[Waypoint]:
    # Of a legacy code page only the degree sign matters here, and most agree on that.
    text = read_text(path, fallback="latin-1").lstrip(" \t")

    def noted(remark: str) -> None:
        note(f"{path}: {remark}")

    try:
        table = read_table(text, noted)
        fixes = places.read(table, noted)
        if not 2 <= len(fixes) <= MAX_POINTS:
            raise ValueError(
                f"it has {len(fixes)} points with a position; a track needs 2 to {MAX_POINTS}"
            )
        times.read(table, fixes, noted)
        fixes = timeline.mend(fixes, noted)
        motion.read(table, fixes, noted)
    except (ValueError, csv.Error, ElementTree.ParseError) as error:
        raise SettingsError(f"{path}: {error}") from error
    return [Waypoint(fix.time_s, Status(fix.lat, fix.lon, fix.speed, fix.heading)) for fix in fixes]

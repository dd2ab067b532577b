"""Reads a track from GPX or CSV, as people and their programs save them."""

import csv
import io
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

from obud.daemon.position.track import Waypoint
from obud.errors import SettingsError
from obud.protocol.wire.status import RANGES, Status
from obud.text import read_text

MAX_POINTS = 200_000

Row = tuple[str, dict[str, str]]
"""Where in the file it stands, and its fields as text."""

_SPELLINGS = {
    "time": ("time", "t", "times", "timestamp", "datetime", "seconds"),
    "lat": ("lat", "latitude", "latdeg", "latitudedeg"),
    "lon": ("lon", "lng", "long", "longitude", "londeg", "longitudedeg"),
    "speed": ("speed", "speedmps", "speedms"),
    "heading": ("heading", "headingdeg", "course", "bearing"),
}
_FIELDS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
_RANGES = {
    name.partition("_")[0]: RANGES[name] for name in ("lat", "lon", "speed_mps", "heading_deg")
}


def read_track(path: Path) -> list[Waypoint]:
    # Only ASCII matters here, so names in any legacy code page can pass unread.
    text = read_text(path, fallback="latin-1").lstrip(" \t")
    try:
        rows = list(_gpx_rows(text) if text.lstrip().startswith("<") else _csv_rows(text))
        waypoints = _waypoints(rows)
    except (ValueError, csv.Error, ElementTree.ParseError) as error:
        raise SettingsError(f"{path}: {error}") from error
    if not 2 <= len(waypoints) <= MAX_POINTS:
        raise SettingsError(
            f"{path} has {len(waypoints)} points with a time and a position; "
            f"a track needs 2 to {MAX_POINTS}"
        )
    return waypoints


def _field(name: str) -> str | None:
    return _FIELDS.get(re.sub(r"[^a-z0-9]", "", name.rpartition("}")[2].lower()))


def _gpx_rows(text: str) -> Iterator[Row]:
    # The text is decoded already, so a declared encoding no longer applies.
    elements = list(ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text)).iter())
    for kind in ("trkpt", "rtept"):
        if points := [each for each in elements if each.tag.lower().endswith(kind)]:
            for number, point in enumerate(points, 1):
                parts = [*((each.tag, each.text) for each in point.iter()), *point.items()]
                named = {
                    name: (value or "").strip() for tag, value in parts if (name := _field(tag))
                }
                yield f"point {number}", named
            return


def _csv_rows(text: str) -> Iterator[Row]:
    """The header is the first line that names the columns, whatever separates them."""
    lines = io.StringIO(text).readlines()
    for skipped, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            names = [_field(cell) for cell in next(csv.reader([line], delimiter=delimiter), [])]
            if {"time", "lat", "lon"} <= set(names):
                yield from _rows_under(names, lines[skipped + 1 :], delimiter, skipped + 1)
                return
    raise ValueError("it is not GPX, and no CSV header names the columns time, lat and lon")


def _rows_under(
    names: list[str | None], lines: list[str], delimiter: str, skipped: int
) -> Iterator[Row]:
    if twice := {name for name in names if name and names.count(name) > 1}:
        raise ValueError(f"two columns hold {min(twice)}; remove one")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        cells, where = [cell.strip() for cell in raw], f"line {skipped + reader.line_num}"
        if not any(cells) or cells[0].startswith("#") or list(map(_field, cells)) == names:
            continue
        if any(cells[len(names) :]):
            raise ValueError(
                f"{where} has more cells than the header; with decimal commas, separate by ';'"
            )
        yield where, {name: cell for name, cell in zip(names, cells, strict=False) if name}


def _waypoints(rows: list[Row]) -> list[Waypoint]:
    # The coordinates tell the file's decimal mark. Elsewhere, the other mark may group thousands.
    comma = any("," in row.get("lat", "") + row.get("lon", "") for _, row in rows)
    waypoints: list[Waypoint] = []
    for where, row in rows:
        try:
            values = [_number(row, name, comma) for name in _RANGES]
            if values[0] is None and values[1] is None:
                continue  # The recorder had no fix.
            if values[0] is None or values[1] is None:
                raise ValueError("it has only one of lat and lon")
            waypoint = Waypoint(_seconds(row.get("time", ""), comma), Status(*values))
            if waypoints and waypoint.time_s <= waypoints[-1].time_s:
                if waypoint.time_s == waypoints[-1].time_s and waypoint == waypoints[-1]:
                    continue
                raise ValueError("its time is not later than the one before; sort by time")
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from error
        waypoints.append(waypoint)
    return waypoints


def _decimal(text: str, comma: bool) -> float | None:
    mark = "," if comma else r"\."
    text = text.replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(rf"[+-]?(\d{{1,20}}({mark}\d*)?|{mark}\d+)([eE][+-]?\d\d?)?", text):
        return float(text.replace(",", "."))
    return None


def _number(row: dict[str, str], name: str, comma: bool) -> float | None:
    text, (low, high) = row.get(name, ""), _RANGES[name]
    if text.lower() in ("", "na", "n/a", "nan", "null"):
        return None
    value = _decimal(text.removesuffix("\N{DEGREE SIGN}"), comma)
    if value is None or not low <= value <= high:
        mark = "comma" if comma else "point"
        raise ValueError(f"{name} is {text[:40]!r}; give {low} to {high}, with a decimal {mark}")
    return value


def _seconds(text: str, comma: bool) -> float:
    if (seconds := _decimal(text, comma)) is not None:
        if seconds > 1e11:
            raise ValueError(f"time {text} is too large for seconds; is it in milliseconds?")
        return seconds
    if clock := re.fullmatch(r"(\d{1,3}):(\d\d):(\d\d([.,]\d+)?)", text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError(
            f"time is {text[:40]!r}; give seconds, HH:MM:SS or a date like 2026-01-31T12:00:00Z"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

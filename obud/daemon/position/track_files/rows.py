"""From a file's text to rows of named cells."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple
from xml.etree import ElementTree

from obud.daemon.position.track_files.columns import Column, column_of, compact

Note = Callable[[str], None]
_BLANK = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none")
ROUNDED = re.compile(r"\d[.,]?\d{0,8}E\+(09|[1-9]\d)").fullmatch
"""What a spreadsheet makes of a Unix time."""
_WITH_UNIT = re.compile(r"(.*?[\d.,])\s*([^\d.,]*)", re.S).fullmatch
_SIDES = {"lat": ("north", "n s north south"), "lon": ("east", "e w east west")}


class Row(NamedTuple):
    where: str
    cells: dict[str, str]
    segment: int = 0

    def get(self, field: str) -> str:
        text = self.cells.get(field, "")
        return "" if text.lower() in _BLANK else text

    def fault(self, field: str, advice: str) -> ValueError:
        return ValueError(f"{self.where}: {field} is {self.cells.get(field, '')[:40]!r}; {advice}")


@dataclass
class Table:
    columns: dict[str, Column]
    rows: list[Row]

    def __post_init__(self) -> None:
        # The coordinates tell the decimal mark. Elsewhere, the other mark may group thousands.
        self._comma = any("," in row.get("lat") + row.get("lon") for row in self.rows)
        self.mark = f"with a decimal {'comma' if self._comma else 'point'}"

    def number(self, text: str) -> float | None:
        mark, text = "," if self._comma else r"\.", text.replace("\N{MINUS SIGN}", "-").strip()
        if re.fullmatch(rf"[+-]?(\d{{1,20}}({mark}\d*)?|{mark}\d+)([eE][+-]?\d\d?)?", text):
            return float(text.replace(",", "."))
        return None

    def quantity(self, text: str) -> tuple[float | None, str]:
        """A number, and the unit after it. Spreadsheets leave the decimal mark of such text."""
        parts = _WITH_UNIT(text[:80])
        if parts is None or not (unit := compact(parts[2])):
            return self.number(parts[1]) if parts else None, ""
        return self.number(re.sub("[.,]", "," if self._comma else ".", parts[1])), unit


def some(rows: list[Row]) -> str:
    """Their places, for a note."""
    return rows[0].where + (f" and {len(rows) - 1} more" if rows[1:] else "")


def read_table(text: str, note: Note) -> Table:
    return _gpx(text) if text.lstrip().startswith("<") else _csv(text, note)


def _gpx(text: str) -> Table:
    # The text is decoded already, so a declared encoding no longer applies.
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    table, column = Table({}, []), cache(column_of)
    for kind in ("trkpt", "rtept", "wpt"):
        for segment, parent in enumerate(root.iter()):
            for point in (each for each in parent if each.tag.lower().endswith(kind)):
                cells: dict[str, str] = {}
                for tag, value in [
                    *point.items(),
                    *((each.tag, each.text) for each in point.iter()),
                ]:
                    if (found := column(tag)) and found.field not in cells:
                        cells[found.field] = (value or "").strip()
                        table.columns.setdefault(found.field, found)
                if cells.get("fix") == "none":
                    cells["fix"] = "no fix"
                table.rows.append(Row(f"point {len(table.rows) + 1}", cells, segment))
        if table.rows:
            return Table(table.columns, table.rows)
    raise ValueError("it is XML, but has no GPX points; export the track as GPX or CSV")


def _csv(text: str, note: Note) -> Table:
    """The header is the first line that names the columns, whatever separates them."""
    lines, lacking = io.StringIO(text).readlines(), {"time", "lat", "lon"}
    for skipped, line in enumerate(lines[:50]):
        for delimiter in ",;\t| ":
            titles = next(
                csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True), []
            )
            found = list(map(column_of, titles))
            fields = {"time" if each.field == "date" else each.field for each in found if each}
            if not (missing := {"time", "lat", "lon"} - fields):
                cells = _cells(titles, lines[skipped + 1 :], delimiter, skipped + 1)
                return _named(found, cells, note)
            lacking = min(lacking, missing, key=len)
    raise ValueError(
        f"it is not GPX, and no CSV header names the columns {', '.join(sorted(lacking))}"
    )


def _cells(
    titles: list[str], lines: list[str], delimiter: str, skipped: int
) -> dict[str, list[str]]:
    reader, rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), {}
    header = [title.strip().lower() for title in titles]
    for raw in reader:
        cells, where = [cell.strip() for cell in raw], f"line {skipped + reader.line_num}"
        if not any(cells) or cells[0].startswith("#") or [c.lower() for c in cells] == header:
            continue
        if any(cells[len(titles) :]):
            raise ValueError(
                f"{where} has more cells than the header; with decimal commas, separate by ';'"
            )
        rows[where] = cells + [""] * (len(titles) - len(cells))
    return rows


def _named(found: list[Column | None], cells: dict[str, list[str]], note: Note) -> Table:
    for at, column in enumerate(found[:-1]):
        if column and column.field in _SIDES and not found[at + 1]:
            side, letters = _SIDES[column.field]
            beside = {row[at + 1].lower() for row in cells.values()} - {""}
            if beside and beside <= set(letters.split()):
                note(f"the column after {column.title!r} is read as its hemisphere")
                found[at + 1] = Column(side, side, None, 0)
    clocks = [at for at, column in enumerate(found) if column and column.field == "time"]
    rounded = [at for at in clocks if any(ROUNDED(row[at]) for row in cells.values())]
    if 0 < len(rounded) < len(clocks):
        note("a spreadsheet has rounded one column of times, so another is read")
        found = [None if at in rounded else column for at, column in enumerate(found)]
    chosen: dict[str, tuple[int, Column]] = {}
    for _, at, column in sorted((c.rank, at, c) for at, c in enumerate(found) if c):
        _, first = chosen.setdefault(column.field, (at, column))
        if first is not column and first.rank == column.rank and column.field != "fix":
            if column.field in _SIDES or first.title.lower() == column.title.lower():
                raise ValueError(f"two columns hold {column.field}; remove one")
            note(f"{column.field} is read from {first.title!r}, not from {column.title!r}")
    if "time" not in chosen:
        chosen["time"] = chosen.pop("date")
    rows = [
        Row(where, {f: row[at] for f, (at, _) in chosen.items()}) for where, row in cells.items()
    ]
    return Table({field: column for field, (_, column) in chosen.items()}, rows)

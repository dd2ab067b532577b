"""From CSV and its like to rows."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from obud.tracks.columns import Column, Find
from obud.tracks.rows import ROUNDED, Row, Table, check_count, tabulated

MOST_COLUMNS, MOST_LINES, MOST_CELLS = 1000, 1_000_000, 2_000_000
LONGEST_LINE, HEADER_WITHIN = 64 << 10, 50
_SIDES = {"lat": ("north", "n s north south"), "lon": ("east", "e w east west")}
_MOST_KNOWN = 40
"""Columns that are kept while the choice among them is open."""


def _lines(text: str) -> Iterator[str]:
    for count, line in enumerate(re.finditer(r".*\n|.+", text), 1):
        if count > MOST_LINES:
            raise ValueError(f"it has over {MOST_LINES:,} lines; split it")
        if len(line[0]) > LONGEST_LINE:
            raise ValueError(f"a line is longer than {LONGEST_LINE >> 10} KiB")
        yield line[0]


def read(text: str, find: Find) -> Table:
    """The header is the first line that names the columns, whatever separates them."""
    lines, lacking = _lines(text), {"time", "lat", "lon"}
    for skipped, line in enumerate(islice(lines, HEADER_WITHIN), 1):
        for delimiter in [each for each in ";\t|," if each in line] or " ":
            titles = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            found = {n: c for n, t in enumerate(titles[:MOST_COLUMNS], 1) if (c := find(t, n))}
            fields = {each.field.replace("date", "time"): each.title for each in found.values()}
            if missing := {"time", "lat", "lon"} - fields.keys():
                lacking = min(lacking, missing, key=len)
                continue
            if len(titles) > MOST_COLUMNS:
                raise ValueError(f"it has over {MOST_COLUMNS:,} columns; remove some")
            # Where a commented header names a kind of record, lines of other kinds lie between.
            kind = titles[0].lstrip("# ") + delimiter
            if line.startswith("#") and f"\n{kind}" in text:
                lines = (each if each.startswith(kind) else "\n" for each in lines)
            elif re.match(r"[-+]?\d", fields["lat"]):  # It was named by number, and has no header.
                lines, skipped, titles = chain([line], lines), skipped - 1, [""] * len(titles)
            found = dict(sorted(found.items(), key=lambda each: each[1].rank)[:_MOST_KNOWN])
            kept = [*found, *(n + 1 for n, each in found.items() if each.field in _SIDES)]
            rows = _rows(chain(["\n"] * skipped, lines), delimiter, titles, kept)
            return _table({str(number): each for number, each in found.items()}, list(rows))
    raise ValueError(
        f"it is not GPX or NMEA, and no CSV header names the columns {', '.join(sorted(lacking))}; "
        "write those headings over them, or name them in track_columns, as in 'time=1,lat=y,lon=x'"
    )


def _rows(
    lines: Iterator[str], delimiter: str, titles: list[str], kept: list[int]
) -> Iterator[Row]:
    """The rows, each with the cells that are `kept`, under their numbers."""
    header, keys = [title.strip().lower() for title in titles], {n: str(n) for n in kept}
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    filled = (cells for cells in reader if "".join(cells).strip() and cells[0].strip()[:1] != "#")
    for count, cells in enumerate(filled, 1):
        check_count(count)
        if count * len(kept) > MOST_CELLS:
            raise ValueError(f"it has over {MOST_CELLS:,} cells of time and motion; split it")
        if "".join(cells[len(titles) :]).strip():
            raise ValueError(
                f"line {reader.line_num} has more cells than the header; remove it if it is "
                "another kind of record, and with decimal commas, separate by ';'"
            )
        if cells[0].strip().lower() != header[0] or [c.strip().lower() for c in cells] != header:
            own = {key: cells[n - 1].strip() for n, key in keys.items() if n <= len(cells)}
            yield Row(f"line {reader.line_num}", own)


def _table(found: dict[str, Column], rows: list[Row]) -> Table:
    """The table. A heading counts for what it seems to mean only if the cells fit."""
    notes, clocks = [], [key for key, column in found.items() if column.field == "time"]
    for key, column in list(found.items()):
        if column.field in _SIDES and (beside := str(int(key) + 1)) not in found:
            side, letters = _SIDES[column.field]
            if set() < {row.get(beside).lower() for row in rows} - {""} <= set(letters.split()):
                notes.append(f"the column after {column.title!r} is read as its hemisphere")
                found[beside] = Column(side, side, None, 0)
        elif column.field in ("north", "east") and not any(r.get(key).isalpha() for r in rows):
            del found[key]  # Then ns counts satellites.
    rounded = [key for key in clocks if any(ROUNDED(row.get(key)) for row in rows)]
    if 0 < len(rounded) < len(clocks):
        notes.append("a spreadsheet has rounded one column of times, so another is read")
        found = {key: column for key, column in found.items() if key not in rounded}
    return tabulated(found, rows, notes)

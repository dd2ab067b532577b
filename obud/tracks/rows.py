"""A track's file as rows of named cells, whatever its format."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from obud.tracks.columns import UNITS, Column, compact

MAX_POINTS, MAX_ROWS = 200_000, 300_000
"""Rows include those that have no fix."""
_BLANK = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none")
ROUNDED = re.compile(r"\d[.,]?\d{0,8}E\+(09|[1-9]\d)").fullmatch
"""What a spreadsheet makes of a Unix time."""
_WITH_UNIT = re.compile(r"(.*?[\d.,])\s*([^\d.,]*)", re.S).fullmatch


class Row(NamedTuple):
    """One line or point of a file. `where` names it in messages."""

    where: str
    cells: dict[str, str]
    segment: int = 0

    def get(self, field: str) -> str:
        return "" if (text := self.cells.get(field, "")).lower() in _BLANK else text

    def fault(self, field: str, advice: str) -> "RowFault":
        said = self.cells.get(field, "")[:40]
        return RowFault(f"{self.where}: {field.partition(' ')[0]} is {said!r}; {advice}", self)


class RowFault(ValueError):
    """One row is wrong, and the file may do without it. Its arguments are a text and the row."""


class Table:
    """A file's rows, the columns that were recognised, and the notes on reading them."""

    def __init__(self, columns: dict[str, Column], rows: list[Row], notes: Iterable[str]) -> None:
        self.columns, self.rows, self.notes = dict(columns), rows, list(notes)
        # The coordinates tell the decimal mark. Elsewhere, the other mark may group thousands.
        self._comma = any("," in row.get("lat") + row.get("lon") for row in rows)
        self.mark = f"with a decimal {'comma' if self._comma else 'point'}"

    def note(self, text: str, rows: list[Row] | None = None) -> None:
        """Add a note. One about `rows` names the first, and is left out if there is none."""
        more = f" and {len(rows) - 1} more" if rows and rows[1:] else ""
        self.notes += [text] if rows is None else [f"{r.where}{more}: {text}" for r in rows[:1]]

    def number(self, text: str) -> float | None:
        mark, text = "," if self._comma else r"\.", text.replace("\N{MINUS SIGN}", "-").strip()
        plain = re.fullmatch(rf"[+-]?(\d{{1,20}}({mark}\d*)?|{mark}\d+)([eE][+-]?\d\d?)?", text)
        return float(text.replace(",", ".")) if plain else None

    def quantity(self, text: str) -> tuple[float | None, str]:
        """A number, and the unit after it. Spreadsheets leave the decimal mark of such text."""
        parts = _WITH_UNIT(text[:80])
        if parts is None or not (unit := compact(parts[2])):
            return self.number(parts[1]) if parts else None, ""
        return self.number(re.sub("[.,]", "," if self._comma else ".", parts[1])), unit


def check_count(count: int, most: int = MAX_ROWS) -> None:
    if count > most:
        raise ValueError(f"it is too long; a track needs 2 to {MAX_POINTS} points, so split it")


def tabulated(found: dict[str, Column], rows: list[Row], notes: list[str]) -> Table:
    """Renames the cells, from their keys in `found` to fields. The surest column has each field.

    The next few for speed and heading are kept too, as "speed 2" and so on. The way decides.
    """
    chosen: dict[str, str] = {}
    for key, (field, title, _, rank) in sorted(found.items(), key=lambda each: each[1].rank):
        rivals = [f"{field} {n}" for n in range(2, 7) if field in ("speed", "heading")]
        if free := [each for each in (field, *rivals) if each not in chosen]:
            chosen[free[0]] = key
        elif (first := found[chosen[field]]).rank == rank and field in (*UNITS, "date"):
            if field in ("lat", "lon") or first.title.lower() == title.lower():
                raise ValueError(f"two columns hold {field}; name one in track_columns")
            notes.append(f"{field} is read from {first.title!r}, not from {title!r}")
    if "time" not in chosen and "date" in chosen:
        chosen["time"] = chosen.pop("date")
    for at, row in enumerate(rows):
        rows[at] = row._replace(cells={f: row.cells.get(key, "") for f, key in chosen.items()})
    return Table({field: found[key] for field, key in chosen.items()}, rows, notes)

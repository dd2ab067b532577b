"""A track's file as rows of named cells, whatever its format."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from obud.tracks.columns import Column, compact

MAX_POINTS = 200_000
MAX_ROWS = 300_000
"""With those that have no fix."""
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
        text = self.cells.get(field, "")
        return "" if text.lower() in _BLANK else text

    def fault(self, field: str, advice: str) -> "RowFault":
        said = self.cells.get(field, "")[:40]
        return RowFault(self, f"{field.partition(' ')[0]} is {said!r}; {advice}")


class RowFault(ValueError):
    """One row is wrong, and the file may do without it."""

    def __init__(self, row: Row, fault: str) -> None:
        super().__init__(f"{row.where}: {fault}")
        self.row = row


@dataclass
class Table:
    """A file's rows, and the columns that were recognised."""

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


def check_count(count: int, of_points: bool = False) -> None:
    if count > (MAX_POINTS if of_points else MAX_ROWS):
        raise ValueError(f"it is too long; a track needs 2 to {MAX_POINTS} points, so split it")


def keys_for(found: list[Column | None]) -> dict[int, str]:
    """By place, the key in a row of each column that is read: the surest for each field.

    The next few for speed and heading are kept too, as "speed 2" and so on. The way decides.
    """
    keys: dict[int, str] = {}
    for _, at, field in sorted(
        (each.rank, at, each.field) for at, each in enumerate(found) if each
    ):
        if free := [key for key in rivals(field) if key not in keys.values()]:
            keys[at] = free[0]
    return keys


def rivals(field: str) -> list[str]:
    return [field, *(f"{field} {n}" for n in range(2, 7) if field in ("speed", "heading"))]

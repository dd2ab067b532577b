"""Writes results as CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from obud.base.text import printable


def flattened(result: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """One row: `{"a": {"b": 1}}` gives the column `a_b`. Lists are left out."""
    row: dict[str, Any] = {}
    for name, value in result.items():
        if isinstance(value, dict):
            row |= flattened(value, f"{prefix}{name}_")
        elif not isinstance(value, list):
            row[prefix + name] = value
    return row


def _cell(value: object) -> object:
    """Outside text stays text, though a spreadsheet would run what starts like a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write rows as CSV. Without `columns`, each key of any row is a column."""
    if not columns:
        rows = list(rows)
        columns = list({name: None for row in rows for name in row})
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns)
        if columns:
            writer.writeheader()
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)

"""Writes a report to a private folder: its page, and its tables as CSV."""

import csv
import io
from pathlib import Path
from typing import Any

from obud.base.errors import SettingsError, cause_of
from obud.base.text import printable
from obud.tools.report.join import Report
from obud.tools.report.page import page

PAGE = "report.html"


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _flat(row: Report) -> Report:
    flat: Report = {}
    for name, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{name}_{part}": each for part, each in value.items()}
        elif not isinstance(value, list):
            flat[name] = value
    return flat


def _csv(rows: list[Report]) -> str:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerows([list(row) for row in rows[:1]])
    table.writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue()


def write(report: Report, folder: Path) -> Path:
    """Returns the page's path."""
    by_distance = [
        {"sender": pair["sender"], "receiver": pair["receiver"], **each}
        for pair in report["pairs"]
        for each in pair["by_distance"]
    ]
    contents = {
        PAGE: page(report),
        "pairs.csv": _csv(list(map(_flat, report["pairs"]))),
        "distance.csv": _csv(by_distance),
        "timeline.csv": _csv(report["timeline"]),
    }
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        for name, text in contents.items():
            (folder / name).touch(0o600)
            (folder / name).write_bytes(text.encode())
    except OSError as error:
        raise SettingsError(f"cannot write the report to {folder}: {cause_of(error)}") from error
    return folder / PAGE

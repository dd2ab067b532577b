"""Writes a report to a private folder: its page, and its tables as CSV."""

from pathlib import Path

from obud.base.errors import SettingsError, cause_of
from obud.base.tables import flattened, write_csv
from obud.tools.report.join import Report
from obud.tools.report.page import page

PAGE = "report.html"


def write(report: Report, folder: Path) -> Path:
    """Returns the page's path."""
    by_distance = [
        {"sender": pair["sender"], "receiver": pair["receiver"], **each}
        for pair in report["pairs"]
        for each in pair["by_distance"]
    ]
    tables = {
        "pairs.csv": list(map(flattened, report["pairs"])),
        "distance.csv": by_distance,
        "timeline.csv": report["timeline"],
    }
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        for name in (PAGE, *tables):
            (folder / name).touch(0o600)
        (folder / PAGE).write_bytes(page(report).encode())
        for name, rows in tables.items():
            write_csv(folder / name, rows)
    except OSError as error:
        raise SettingsError(f"cannot write the report to {folder}: {cause_of(error)}") from error
    return folder / PAGE

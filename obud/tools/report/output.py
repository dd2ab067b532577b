"""Writes a report to a private folder: its page, its plots as SVG, and its tables as CSV."""

from collections.abc import Iterable
from pathlib import Path

from obud.base.tables import flattened
from obud.tools.figures import page
from obud.tools.report import layout
from obud.tools.report.measures import Report

PAGE = "report.html"


def _rows(parts: Iterable[Report], inner: str, *keys: str) -> list[Report]:
    """One for each item of each part's `inner` list, with these keys of the part."""
    return [{key: part[key] for key in keys} | each for part in parts for each in part[inner]]


def write(report: Report, folder: Path) -> Path:
    """Returns the page's path."""
    incidents = [each | {"seen_by": " ".join(each["seen_by"])} for each in report["incidents"]]
    tables = {
        **{
            f"{name}.csv": list(map(flattened, report[name]))
            for name in ("conditions", "days", "units", "pairs")
        },
        "curves.csv": _rows(report["conditions"], "by_distance", "policy", "flood"),
        "distance.csv": _rows(report["pairs"], "by_distance", "sender", "receiver"),
        "timeline.csv": report["timeline"],
        "incidents.csv": incidents,
        "map.csv": report["map"]["cells"],
    }
    html, drawn = layout.page_of(report, list(tables))
    texts = {PAGE: html} | {f"{name}.svg": svg for name, svg in drawn.items()}
    page.write(folder, texts, tables, private=True)
    return folder / PAGE

"""Joins records into a report."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

from obud.authority.issuer import Authority
from obud.base.errors import SettingsError
from obud.base.text import Note
from obud.tools.records import finding
from obud.tools.records.finding import ALWAYS, Period
from obud.tools.report.analysis import engine
from obud.tools.report.analysis.reading import Analysis
from obud.tools.report.analysis.senders import Senders
from obud.tools.report.measures import Report
from obud.tools.report.results import Results

FINDING_SHARE = 0.05
"""Of the work, roughly."""
MOST_NOTES = 50


def _only_the_first(note: Note) -> Note:
    """A full disk can have left thousands of empty files."""
    numbers = count()

    def limited(text: str) -> None:
        if (number := next(numbers)) <= MOST_NOTES:
            note(text if number < MOST_NOTES else "further notes on the files are left out")

    return limited


def join(
    records: list[Path],
    authority: Authority | None,
    note: Note,
    progress: Callable[[float], None],
    period: Period = ALWAYS,
    range_m: float | None = None,
) -> Report:
    """Make a report of the records. `progress` is given the share that is done."""
    note = _only_the_first(note)
    found = finding.find(records, note, period, lambda share: progress(share * FINDING_SHARE))
    senders = Senders(sorted({file.vehicle for file in found}), authority)
    with engine.started() as duckdb:
        analysis = Analysis(duckdb, senders, period, note)
        analysis.read(found, lambda share: progress(FINDING_SHARE + share * (1 - FINDING_SHARE)))
        report = Results(analysis, range_m).report()
    if period != ALWAYS and not report["timeline"]:
        raise SettingsError("nothing was recorded in that period; check --from and --to")
    return report

import json
from pathlib import Path
from typing import Any

import click

from obud.authority.issuer import Authority
from obud.base import parsers
from obud.base.errors import SettingsError
from obud.cli.options import PATH, json_option, option
from obud.cli.progress import progress_bar, say, warn
from obud.tools.figures import page
from obud.tools.records.finding import ALWAYS, Period


@click.command("report")
@click.argument("records", nargs=-1, required=True, type=PATH, metavar="DIR...")
@option(
    "--from",
    None,
    parsers.moment,
    "TIME",
    "Begin at this time: Unix seconds, or ISO 8601, in UTC unless it has a zone.",
)
@option(
    "--to", None, parsers.moment, "TIME", "End at this time. A date alone means that day's start."
)
@option(
    "--authority",
    None,
    parsers.path,
    "DIR",
    "Ask this authority for the names of vehicles that have no record.",
)
@option("--range-m", None, parsers.number(1, 2000), "M", "The radios' range, if it is known.")
@option(
    "--out",
    None,
    parsers.path,
    "DIR",
    "The folder for the page and CSV files. If unset, it is 'report', or none with --json.",
)
@json_option
def command(
    records: tuple[Path, ...],
    authority: Path | None,
    range_m: float | None,
    out: Path | None,
    as_json: bool,
    **times: Any,
) -> None:
    """Report from records who heard whom, how far, and how late.

    Each DIR is a record, a folder of records, or one file of a record.
    """
    from obud.tools.report import join, output  # Here, since DuckDB slows `obud --help`.

    period = Period(times["from"] or 0, ALWAYS.end if times["to"] is None else times["to"])
    if period.end <= period.start:
        raise SettingsError("--to must be later than --from")
    names = Authority(authority) if authority else None
    if out := out or (None if as_json else Path("report")):
        page.check(out)
    with progress_bar("Percent read", 100, in_logs=True) as tell:
        report = join.join(list(records), names, warn, lambda s: tell(100 * s), period, range_m)
    path = output.write(report, out) if out else None
    if as_json:
        click.echo(json.dumps(report))
    else:
        say(f"{len(report['vehicles'])} vehicles, {len(report['pairs'])} pairs: {path}")

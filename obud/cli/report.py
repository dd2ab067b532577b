import json
from pathlib import Path

import click

from obud.authority.issuer import Authority
from obud.base import parsers
from obud.cli.options import PATH, json_option, option
from obud.cli.progress import progress_bar, say, warn
from obud.tools.report import join, output


@click.command("report")
@click.argument("records", nargs=-1, required=True, type=PATH, metavar="DIR...")
@option("--authority", None, parsers.path, "DIR", "Name vehicles that have no record through it.")
@option("--out", None, parsers.path, "DIR", "For the page and CSV; 'report', unless with --json.")
@json_option
def command(
    records: tuple[Path, ...], authority: Path | None, out: Path | None, as_json: bool
) -> None:
    """Join records: who heard whom, how far, and how late."""
    names = Authority(authority) if authority else None
    with progress_bar("reading", 100) as progress:
        report = join.join(list(records), names, warn, lambda share: progress(100 * share))
    page = output.write(report, out or Path("report")) if out or not as_json else None
    if as_json:
        click.echo(json.dumps(report))
    else:
        say(f"{len(report['vehicles'])} vehicles, {len(report['pairs'])} pairs: {page}")

from pathlib import Path

import click

from obud.base import parsers
from obud.base.parsers import number
from obud.cli.options import control_option, logged, option
from obud.tools.records import recorder
from obud.tools.records.writer import Writer


@click.command("record")
@control_option
@option(
    "--out",
    None,
    parsers.path,
    "DIR",
    "The record's folder. Earlier drives stay in it.",
    required=True,
)
@option(
    "--budget-mb",
    2000,
    number(0.001, 1e7),
    "MB",
    "Stop recording when the folder reaches this size.",
)
@click.option(
    "--erase-oldest", is_flag=True, help="At --budget-mb, erase the oldest minutes and go on."
)
@logged
def command(control: Path, out: Path, budget_mb: float, erase_oldest: bool) -> None:
    """Keep what a daemon sends and accepts, for 'obud report' and 'obud view --replay'."""
    writer = Writer(out, round(budget_mb * 1e6), erase_oldest)
    recorder.run(control, writer, out.resolve().name)

import signal
from contextlib import suppress
from pathlib import Path

import click

from obud.base import logs, parsers
from obud.cli.options import control_option, option, options_of
from obud.settings.table import Settings
from obud.tools.records import recorder
from obud.tools.records.writer import Writer


@click.command("record")
@control_option
@option("--out", None, parsers.path, "DIR", "The record. Earlier drives stay in it.", required=True)
@option(
    "--budget-mb", 2000, parsers.number(0.001, 1e7), "MB", "Stop when the record is this large."
)
@click.option("--erase-oldest", is_flag=True, help="Instead of stopping, erase the oldest minutes.")
@options_of(Settings, "log_level", "log_format")
def command(
    control: Path, out: Path, budget_mb: float, erase_oldest: bool, log_level: str, log_format: str
) -> None:
    """Keep what a daemon sends and accepts, for 'obud report' and 'obud view --replay'."""
    writer = Writer(out, round(budget_mb * 1e6), erase_oldest)
    logs.configure(log_level, log_format)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        recorder.run(control, writer, out.resolve().name)
    logs.sink.flush()

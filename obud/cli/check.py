import os
from pathlib import Path
from typing import Any

import click

from obud.base import parsers
from obud.base.text import printable
from obud.cli.options import config_option, explicit, option, options_of
from obud.settings import sources
from obud.settings.table import Settings
from obud.tools.check import diagnosis


@click.command("check")
@config_option
@option(
    "--seconds",
    3,
    parsers.number(0, 600),
    "S",
    "How long to listen. With 0, only the files are checked.",
)
@options_of(Settings)
def command(config: Path | None, seconds: float, **flags: Any) -> int:
    """Find out why a vehicle hears nobody, or could be tracked.

    Give it the settings of 'obud run'. It checks them, and then listens to the radio.
    """
    all_ok = True
    for finding in diagnosis.check(sources.load(explicit(flags), os.environ, config), seconds):
        label = "LINKS" if finding.links else "ok" if finding.ok else "PROBLEM"
        click.echo(f"{label:<8}{printable(finding.text)}")
        all_ok &= finding.ok
    return 0 if all_ok else 1

from pathlib import Path

import click

from obud.cli.options import control_option, option
from obud.cli.progress import warn
from obud.daemon.service import run_until_signal
from obud.daemon.settings import parsers
from obud.tools.view.server import DEFAULT_PORT, View


@click.command("view")
@control_option
@option("--port", DEFAULT_PORT, parsers.integer(1, 65535), "PORT", "The page's port on 127.0.0.1.")
def command(control: Path, port: int) -> None:
    """Serve a live map of a daemon's neighbors."""
    run_until_signal(View(control, warn).serve(port, click.echo))

import json
from contextlib import suppress
from pathlib import Path

import click

from obud.cli.options import control_option
from obud.cli.progress import warn
from obud.client.connection import Connection
from obud.tools.headlines import Decoder


@click.command("watch")
@control_option
@click.option("--sent", is_flag=True, help="Also print the vehicle's own beacons.")
def command(control: Path, sent: bool) -> None:
    """Print a daemon's events, one JSON object a line."""
    decoder = Decoder(warn)
    with Connection(control) as connection, suppress(KeyboardInterrupt):
        for event in connection.follow(sent):
            click.echo(json.dumps(decoder.extend(event)))

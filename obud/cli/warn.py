import json
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import click

from obud.cli.options import control_option, json_option
from obud.cli.progress import warn
from obud.client import Client, DaemonError, DriverWarning

RETRY_S = 0.3
_WORDS = {"braking": "BRAKING", "hazard": "HAZARD"}


def _line(warning: DriverWarning) -> str:
    moment = time.strftime("%H:%M:%S", time.localtime(warning.time))
    where = "nearby" if warning.distance_m is None else f"{warning.distance_m:.0f} m ahead"
    return f"{moment}  {_WORDS[warning.kind]} {where}, from {warning.pseudonym[:8]}"


def _reconnected(control: Path) -> Client:
    while True:
        time.sleep(RETRY_S)
        with suppress(DaemonError):
            return Client(control)


@click.command("warn")
@control_option
@json_option
def command(control: Path, as_json: bool) -> None:
    """Print a warning for each hard stop or hazard message (DENM) ahead of us."""
    daemon = Client(control)
    with suppress(KeyboardInterrupt):
        while True:
            try:
                with daemon:
                    warnings = daemon.warnings()
                    warn("watching the way ahead")
                    for each in warnings:
                        click.echo(json.dumps(asdict(each)) if as_json else _line(each))
            except DaemonError as error:
                warn(f"no warnings until the daemon is back: {error}")
                daemon = _reconnected(control)

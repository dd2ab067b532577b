import json
import os
from pathlib import Path

import click

from obud.api.messages import MAX_BOOKED
from obud.base import parsers
from obud.base.errors import SettingsError
from obud.base.text import read_text
from obud.cli.options import control_option, option
from obud.client import Client


def _hex(text: str) -> bytes:
    try:
        return bytes.fromhex(text.removeprefix("0x"))
    except ValueError:
        raise ValueError("give pairs of hex digits") from None


@click.command("send")
@control_option
@click.argument("text", required=False)
@option("--hex", None, _hex, "HEX", "Send these bytes.")
@option("--message", None, parsers.path, "FILE", "Send the ETSI message in this JSON file.")
@option("--repeat", 1, parsers.integer(1, MAX_BOOKED), "N", "How many beacons carry the message.")
@option(
    "--within",
    None,
    parsers.number(0, 86_400),
    "S",
    "Give the message up if it has not left within this time.",
)
def command(
    control: Path,
    text: str | None,
    hex: bytes | None,
    message: Path | None,
    repeat: int,
    within: float | None,
) -> None:
    """Send a message in a running daemon's next beacons.

    Give the message as TEXT, with --hex, or with --message.
    """
    if [text, hex, message].count(None) != 2:
        raise click.UsageError("give one of TEXT, --hex and --message")
    with Client(control) as daemon:
        if message is None:
            daemon.send(os.fsencode(text or "") if hex is None else hex, repeat, within)
            return
        try:
            if not isinstance(data := json.loads(read_text(message)), dict):
                raise ValueError('it must be an object with "cam" or "denm"')
            daemon.send(data, repeat, within)
        except (ValueError, RecursionError) as error:
            raise SettingsError(f"{message}: {error}") from error

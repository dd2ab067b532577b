import time
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

import click

from obud.base import parsers
from obud.cli.options import build, option, options_of
from obud.lab import flood
from obud.lab.attacks import INSIDERS, mount
from obud.lab.threat import Threat
from obud.pki.credentials import Credentials, read_authority_key
from obud.protocol.wire import crypto
from obud.protocol.wire.status import Status
from obud.settings.table import Channel, Settings


@click.command("flood")
@options_of(Channel)
@options_of(Threat)
@option("--seconds", 60, parsers.number(0.1, 86_400), "S", "Stop after this long.")
@option(
    "--credentials",
    None,
    parsers.path,
    "DIR",
    "For an insider's attack, its credentials. Otherwise, forgeries name the authority "
    "of this folder.",
)
@options_of(Settings, "position")
def command(
    seconds: float, credentials: Path | None, position: tuple[float, float] | None, **given: Any
) -> None:
    """Send forged beacons into your own testbed."""
    threat = build(Threat, given)
    kit = threat.kit(Random(), status=Status(*position or ()))
    if credentials:
        kit.issuer = crypto.issuer_of(read_authority_key(credentials))
        if threat.attack in INSIDERS:
            kit.credential_at = Credentials.load(credentials).at
    attack = mount(threat.attack, kit)
    with flood.transmitter(build(Channel, given)) as out:
        start = time.monotonic()
        with suppress(KeyboardInterrupt):
            flood.flood(attack, out, threat.rate, seconds)
        click.echo(f"sent {out.sent} datagrams in {time.monotonic() - start:.1f} s")

import time
from contextlib import suppress

import click

from obud.base import parsers
from obud.cli.options import option, options_of
from obud.lab import stations
from obud.lab.rig import Rig
from obud.settings.table import Channel
from obud.tools.bridge.layouts import STYLES

POLL_S = 0.2


@click.command("stations")
@click.argument("count", type=click.IntRange(1, 50))
@option("--mqtt-port", 1883, parsers.integer(1, 65_000), "N", "The first station's broker.")
@option("--rsus", 0, parsers.integer(0, 50), "N", "So many of the first are roadside units.")
@option("--layout", "flat", parsers.choice(STYLES), "NAME", "As for 'obud bridge'.")
@option("--hours", 8, parsers.number(0.001, 240), "H", "Stop after this long.")
@options_of(Channel, "port")
def command(count: int, mqtt_port: int, rsus: int, layout: str, hours: float, port: int) -> None:
    """Run COUNT stations on loopback, each with its own MQTT broker."""
    with suppress(KeyboardInterrupt), Rig(Channel(port=port), hours=hours + 1) as rig:
        end, starting = time.monotonic() + 3600 * hours, {}
        for number in range(1, count + 1):
            kind = "rsu" if number <= rsus else "car"
            starting[f"station {number} ({kind})"] = stations.start(
                rig,
                f"station-{number}",
                mqtt_port + number - 1,
                ["--station-type", kind],
                ["--station-id", number, "--layout", layout, "--pack"],
            )
        while time.monotonic() < end:
            rig.check_alive()
            for name in [name for name, each in starting.items() if each.is_ready()]:
                ready = starting.pop(name)
                click.echo(f"{name}: broker 127.0.0.1:{ready.port}, control {ready.daemon.control}")
            time.sleep(POLL_S)

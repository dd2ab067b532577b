import time
from contextlib import suppress
from random import Random

import click

from obud.base import parsers
from obud.base.parsers import Endpoint
from obud.cli.cut import mqtt_port_option
from obud.cli.options import option, options_of
from obud.lab import stations
from obud.lab.links import Links
from obud.lab.rig import Rig
from obud.lab.sim.experiment import Experiment
from obud.lab.station_radio import StationRadio
from obud.settings.table import Channel, Settings, specs
from obud.tools.bridge.layouts import STYLES

POLL_S = 0.2
_RANGE, _LOSS = (specs(Settings)[name].parse for name in ("range_m", "loss"))


@click.command("stations")
@click.argument("count", type=click.IntRange(1, 50))
@mqtt_port_option
@click.option(
    "--by-address", is_flag=True, help="Put station N's broker at 127.0.0.N, all on the same port."
)
@option("--rsus", 0, parsers.integer(0, 50), "N", "Make the first N stations roadside units.")
@option(
    "--layout", "flat", parsers.choice(STYLES), "NAME", "Which JSON to write, as for 'obud bridge'."
)
@option(
    "--range-m",
    None,
    _RANGE,
    "M",
    "The radio's range. If unset, all stations hear each other.",
    envvar="OBUD_RANGE_M",
)
@option("--loss", 0, _LOSS, "P", "The chance of losing a beacon.", envvar="OBUD_LOSS")
@options_of(Experiment, "burst")
@option("--hours", 8, parsers.number(0.001, 240), "H", "Stop after this long.")
@options_of(Channel, "port")
def command(
    count: int,
    mqtt_port: int,
    by_address: bool,
    rsus: int,
    layout: str,
    range_m: float | None,
    loss: float,
    burst: float | None,
    hours: float,
    port: int,
) -> None:
    """Run COUNT stations on loopback, each with its own MQTT broker.

    'obud cut' and 'obud mend' change who hears whom.
    """
    links, common = Links(loss, burst, Random()), Channel(port=port)
    brokers = [
        Endpoint(f"127.0.0.{n + 1}", mqtt_port)
        if by_address
        else Endpoint("127.0.0.1", mqtt_port + n)
        for n in range(count)
    ]
    for broker in brokers:
        stations.require_free(broker)
    with (
        suppress(KeyboardInterrupt),
        StationRadio(count, links, range_m, common, mqtt_port) as radio,
        Rig(common, hours=hours + 1) as rig,
    ):
        end, starting = time.monotonic() + 3600 * hours, {}
        for antenna, broker in zip(radio.antennas, brokers, strict=True):
            number = antenna.number
            kind = "rsu" if number <= rsus else "car"
            starting[f"station {number} ({kind})"] = stations.start(
                rig,
                f"station-{number}",
                broker,
                [*antenna.tap.flags, "--station-type", kind],
                ["--station-id", number, "--layout", layout, "--pack"],
            )
        while time.monotonic() < end:
            rig.check_alive()
            for name in [name for name, each in starting.items() if each.is_ready()]:
                ready = starting.pop(name)
                click.echo(f"{name}: broker {ready.broker}, control {ready.daemon.control}")
            radio.run(POLL_S)

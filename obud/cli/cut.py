import click

from obud.base import parsers
from obud.cli.options import option
from obud.lab.station_radio import order_cut

mqtt_port_option = option(
    "--mqtt-port", 1883, parsers.integer(1, 65_000), "N", "The port of the first station's broker."
)


def link_command(name: str, cut: bool, help: str) -> click.Command:
    @click.command(name, help=help)
    @click.argument("a", type=click.IntRange(1, 50))
    @click.argument("b", type=click.IntRange(1, 50))
    @click.option("--one-way", is_flag=True, help="Change only what B hears of A.")
    @mqtt_port_option
    def command(a: int, b: int, one_way: bool, mqtt_port: int) -> None:
        order_cut(mqtt_port, a, b, cut, both_ways=not one_way)

    return command


command = link_command("cut", True, "Cut the link between stations A and B of 'obud stations'.")

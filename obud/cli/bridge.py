import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import click

from obud.cli.options import control_option, option, options_of
from obud.daemon.monitoring import logs
from obud.daemon.settings import parsers
from obud.daemon.settings.table import Settings
from obud.errors import MissingExtra
from obud.text import read_text
from obud.tools.bridge.layouts import STYLES


def _prefix(text: str) -> str:
    if not text.strip("/") or set(text) & set("+#") or not text.isprintable():
        raise ValueError("give the start of a topic, without + or #")
    return text.rstrip("/")


@click.command("bridge")
@control_option
@option("--mqtt", None, parsers.endpoint, "HOST:PORT", "The broker.", required=True)
@option("--prefix", "vanetza", _prefix, "TEXT", "What all topics start with.")
@option(
    "--layout", "flat", parsers.choice(STYLES), "NAME", "flat, or nested as from Vanetza-NAP 1.4."
)
@option(
    "--station-id", None, parsers.integer(0, 2**32 - 1), "N", "Ours; from the pseudonym if unset."
)
@click.option("--username", metavar="NAME", help="With OBUD_MQTT_PASSWORD or --password-file.")
@option("--password-file", None, parsers.path, "FILE", "Its first line is the password.")
@click.option("--tls", is_flag=True, help="Use TLS, and trust the system's authorities.")
@option("--ca-file", None, parsers.path, "FILE", "Use TLS, and trust only this authority.")
@options_of(Settings, "log_level", "log_format")
def command(
    control: Path,
    mqtt: parsers.Endpoint,
    prefix: str,
    layout: str,
    station_id: int | None,
    username: str | None,
    password_file: Path | None,
    tls: bool,
    ca_file: Path | None,
    log_level: str,
    log_format: str,
) -> None:
    """Carry CAMs and DENMs between a daemon and an MQTT broker, on Vanetza-NAP's topics."""
    if not (find_spec("paho") and find_spec("pycrate_asn1dir")):
        raise MissingExtra("the bridge", "mqtt")
    from obud.tools.bridge.broker import Access
    from obud.tools.bridge.relay import Relay

    if password_file and not username:
        raise click.UsageError("--password-file needs --username")
    password = os.environ.get("OBUD_MQTT_PASSWORD")
    if password_file:
        password = read_text(password_file).partition("\n")[0]
    logs.configure(log_level, log_format)
    relay = Relay(
        control, Access(mqtt, username, password, tls, ca_file), prefix, layout, station_id
    )
    with suppress(KeyboardInterrupt):
        relay.run()
    logs.sink.flush()

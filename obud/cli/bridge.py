import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from obud.base import parsers
from obud.base.errors import MissingExtra
from obud.base.parsers import choice, integer
from obud.base.text import read_text
from obud.cli.options import control_option, logged, option
from obud.tools.bridge.layouts import STYLES


def _prefix(text: str) -> str:
    if not text.strip("/") or set(text) & set("+#") or not text.isprintable():
        raise ValueError("give the start of a topic, without + or #")
    return text.rstrip("/")


@click.command("bridge")
@control_option
@option("--mqtt", None, parsers.endpoint, "HOST:PORT", "The MQTT broker.", required=True)
@option("--prefix", "vanetza", _prefix, "TEXT", "What all topics start with.")
@option(
    "--layout",
    "flat",
    choice(STYLES),
    "NAME",
    "Which JSON to write: flat (Vanetza-NAP up to 1.2), v1.3, or nested (from 1.4).",
)
@option(
    "--station-id",
    None,
    integer(0, 2**32 - 1),
    "N",
    "Our ETSI station ID. If unset, it follows the pseudonym.",
)
@click.option(
    "--username",
    metavar="NAME",
    help="The user at the broker. Give its password in OBUD_MQTT_PASSWORD or --password-file.",
)
@option("--password-file", None, parsers.path, "FILE", "A file whose first line is the password.")
@click.option("--tls", is_flag=True, help="Use TLS, and trust the system's authorities.")
@option("--ca-file", None, parsers.path, "FILE", "Use TLS, and trust only this authority.")
@option("--cert-file", None, parsers.path, "FILE", "Use TLS, and show this client certificate.")
@option("--key-file", None, parsers.path, "FILE", "The private key, unless it is in --cert-file.")
@click.option(
    "--pack",
    is_flag=True,
    help="Put several messages in one beacon.",
)
@logged
def command(
    control: Path, prefix: str, layout: str, station_id: int | None, pack: bool, **given: Any
) -> None:
    """Carry ETSI messages between a daemon and an MQTT broker, on Vanetza-NAP's topics."""
    if not (find_spec("paho") and find_spec("pycrate_asn1dir")):
        raise MissingExtra("the bridge", "mqtt")
    from obud.tools.bridge.broker import Access
    from obud.tools.bridge.relay import Bridge

    if (password_file := given.pop("password_file")) and not given["username"]:
        raise click.UsageError("--password-file needs --username")
    if given["key_file"] and not given["cert_file"]:
        raise click.UsageError("--key-file needs --cert-file")
    password = os.environ.get("OBUD_MQTT_PASSWORD")
    if password_file:
        password = read_text(password_file).partition("\n")[0]
    access = Access(given.pop("mqtt"), password=password, **given)
    Bridge(control, access, prefix, layout, station_id, pack).run()

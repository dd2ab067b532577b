from pathlib import Path

import click

from obud.base import clock, parsers
from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.cli.options import option
from obud.cli.progress import say, warn
from obud.fleet.joining import join
from obud.fleet.sync import Sync
from obud.pki.credentials import PSEUDONYMS_FILE, Credentials
from obud.pki.messages import Token


@click.command("join")
@click.argument("url")
@click.argument("token")
@option("--out", None, parsers.path, "DIR", "The vehicle's credentials folder.", required=True)
def command(url: str, token: str, out: Path) -> None:
    """Join a fleet, with a token from 'obud pki invite'. URL is https://HOST:PORT.

    The vehicle makes its own keys, and they stay in --out. If it is cut short, run it again.
    """
    join(url, invitation := Token.parse(token), out, say)
    try:
        Sync(out, out, say, warn=warn).once()
    except ObudError as error:
        raise ObudError(
            f"{error}; to finish, run 'obud sync --once --credentials {out}'"
        ) from error
    held = (out / PSEUDONYMS_FILE).exists() and Credentials.load(out)
    if not held or not (held.at(clock.now()) or held.at(clock.now() + 60 * SECOND)):
        warn(
            f"{invitation.name} has no pseudonym for now. If its earlier ones are lost, revoke it "
            "and invite it again, as it may not hold two at once. Otherwise this host's clock "
            "or the authority's is wrong"
        )

from pathlib import Path

import click

from obud.cli.options import PATH, option
from obud.daemon import clock
from obud.daemon.settings import parsers
from obud.pki.authority import KEY_FILE, Authority
from obud.pki.credentials import MAX_LIFETIME_S, read_authority_key
from obud.pki.describe import describe
from obud.pki.evidence import Evidence
from obud.text import printable, utc

authority_argument = click.argument("authority", type=PATH)


@click.group("pki")
def command() -> None:
    """Run an authority; enroll and revoke vehicles."""


@command.command()
@authority_argument
def init(authority: Path) -> None:
    """Create an authority in a new folder."""
    Authority.create(authority)
    click.echo(printable(f"created an authority in {authority}"))


@command.command()
@authority_argument
@click.argument("name")
@option("--out", None, parsers.path, "DIR", "The vehicle's credentials folder.", required=True)
@option("--hours", 24, parsers.number(0.0001, 100_000), "H", "How long the credentials last.")
@option("--lifetime", 300, parsers.integer(1, MAX_LIFETIME_S), "S", "Life of each pseudonym.")
@click.option("--renew", is_flag=True, help="Replace this vehicle's credentials in --out.")
def enroll(authority: Path, name: str, out: Path, hours: float, lifetime: int, renew: bool) -> None:
    """Issue a vehicle's pseudonyms, starting now."""
    issued = Authority(authority).enroll(name, out, clock.now(), hours, lifetime, renew)
    until = utc(issued.not_after)
    click.echo(
        printable(f"wrote {len(issued.pseudonyms)} pseudonyms to {out}, valid until {until}")
    )


@command.command()
@authority_argument
@click.argument("pseudonym")
def resolve(authority: Path, pseudonym: str) -> None:
    """Name the vehicle behind a pseudonym."""
    click.echo(Authority(authority).resolve(pseudonym))


@command.command()
@authority_argument
@click.argument("name")
@option("--out", None, parsers.path, "FILE", "The revocation list to write.", required=True)
def revoke(authority: Path, name: str, out: Path) -> None:
    """Revoke a vehicle, and write the list of all that are revoked."""
    _revoke(Authority(authority), name, out)


def _revoke(authority: Authority, name: str, out: Path) -> None:
    written = authority.revoke(name, out, clock.now())
    count = len(written.pseudonyms())
    click.echo(printable(f"revoked {name}: {out} is list {written.serial}, of {count} pseudonyms"))


@command.command()
@authority_argument
@click.argument("file", type=PATH)
@option("--revoke", None, parsers.path, "FILE", "Also revoke the liar, and write this list.")
def evidence(authority: Path, file: Path, revoke: Path | None) -> None:
    """Check evidence of a false hint.

    AUTHORITY may be any folder or file with the authority's public key. Given the authority's own
    folder, this also names the vehicle.
    """
    liar = Evidence.read(file).liar(read_authority_key(authority), file).hex()
    click.echo(f"proven: pseudonym {liar} vouched for a forgery")
    if revoke or (authority / KEY_FILE).exists():
        issuer = Authority(authority)
        name = issuer.resolve(liar)
        click.echo(f"vehicle: {name}")
        if revoke:
            _revoke(issuer, name, revoke)


@command.command()
@click.argument("path", type=PATH)
def show(path: Path) -> None:
    """Describe a stored file or folder. No private key is printed."""
    for label, value in describe(path, clock.now()):
        click.echo(printable(f"{label + ':':<12} {value}"))

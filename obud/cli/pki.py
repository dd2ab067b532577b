import json
import sys
from pathlib import Path
from typing import Any

import click

from obud.authority import invitations, overview
from obud.authority.describe import describe
from obud.authority.issuer import Authority
from obud.base import clock, parsers
from obud.base.errors import ObudError
from obud.base.parsers import Endpoint
from obud.base.text import MAX_TEXT, utc
from obud.base.units import SECOND
from obud.cli.options import PATH, json_option, logged, option
from obud.cli.progress import say, warn
from obud.pki.credentials import KEY_FILE, MAX_LIFETIME_S, read_authority_key
from obud.pki.evidence import Evidence

authority_argument = click.argument("authority", type=PATH)


@click.group("pki")
def command() -> None:
    """Run an authority; enroll and revoke vehicles."""


@command.command()
@authority_argument
def init(authority: Path) -> None:
    """Create an authority in a new folder."""
    Authority.create(authority)
    say(f"created an authority in {authority}")


@command.command()
@authority_argument
@click.argument("name")
@option("--out", None, parsers.path, "DIR", "The vehicle's credentials folder.", required=True)
@option("--hours", 24, parsers.number(0.0001, 100_000), "H", "How long the credentials last.")
@option("--lifetime", 300, parsers.integer(1, MAX_LIFETIME_S), "S", "Life of each pseudonym.")
@click.option("--renew", is_flag=True, help="Replace this vehicle's credentials in --out.")
def enroll(authority: Path, name: str, out: Path, hours: float, lifetime: int, renew: bool) -> None:
    """Issue a vehicle's pseudonyms and keys, starting now: the quick way, for a desk."""
    issued = Authority(authority).enroll(name, out, clock.now(), hours, lifetime, renew)
    until = utc(issued.not_after)
    say(f"wrote {len(issued.pseudonyms)} pseudonyms to {out}, valid until {until}")


@command.command()
@authority_argument
@option("--listen", None, parsers.endpoint, "HOST:PORT", "Where vehicles call.", required=True)
@option(
    "--metrics", None, parsers.endpoint_or_off, "HOST:PORT", "Also serve /metrics, as plain HTTP."
)
@option("--hours", 168, parsers.number(0.001, 100_000), "H", "How far ahead to issue pseudonyms.")
@option("--lifetime", 300, parsers.integer(1, MAX_LIFETIME_S), "S", "Life of each pseudonym.")
@option("--auto-revoke", True, parsers.switch, "", "Revoke a proven liar, or wait for a person.")
@logged
def serve(authority: Path, listen: Endpoint, metrics: Endpoint | None, **terms: Any) -> None:
    """Run the authority as an HTTPS service, for vehicles to join and sync with."""
    from obud.authority.registrar import Registrar
    from obud.authority.server import Service, listeners  # Only this command needs the extra.

    service = Service(Registrar(Authority(authority), **terms))
    service.run(listeners(listen, "--listen"), listeners(metrics, "--metrics"))


@command.command()
@authority_argument
@click.argument("name")
@option("--hours", 24, parsers.number(0, 720), "H", "How long the token lasts.")
def invite(authority: Path, name: str, hours: float) -> None:
    """Print a one-time token, with which a vehicle joins under this name."""
    issuer = Authority(authority)
    token = invitations.invite(issuer, name, clock.now(), hours)
    if name in issuer.lists.revoked()[1]:
        warn(f"{name} is revoked; this lets it back in under new keys, and the old stay revoked")
    elif issuer.records.has(name):
        warn(f"{name} exists; whoever joins with this takes it over once its pseudonyms end")
    click.echo(token)


@command.command()
@authority_argument
@json_option
def fleet(authority: Path, as_json: bool) -> None:
    """Show each vehicle's last contact, list, version and end of credentials."""
    issuer = Authority(authority)
    vehicles, serial = list(overview.vehicles(issuer)), issuer.lists.revoked()[0]
    recovered_at_s = issuer.lists.history().recovered_at_s
    if as_json:
        rows = [each._asdict() for each in vehicles]
        about = {"list_serial": serial, "recovered_at": recovered_at_s or None}
        click.echo(json.dumps({**about, "vehicles": rows}))
        return
    table = [("vehicle", "state", "last contact", "list", "version", "credentials until", "lies")]
    table += map(_row, vehicles)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        say("  ".join(map(str.ljust, row, widths)).rstrip())
    say(f"The newest list is {serial}.")
    if recovered_at_s:
        say(f"Forgotten revocations were recovered at {utc(recovered_at_s * SECOND)}.")


def _row(each: overview.Summary) -> tuple[str, str, str, str, str, str, str]:
    def moment(seconds: int | None) -> str:
        return "-" if seconds is None else utc(seconds * SECOND)

    state = "revoked" if each.revoked else "joined" if each.joined else "enrolled"
    serial = "-" if each.list_serial is None else str(each.list_serial)
    contact, until = moment(each.last_contact), moment(each.credentials_until)
    return each.name, state, contact, serial, each.version or "-", until, str(each.evidence)


@command.command()
@authority_argument
@click.argument("pseudonyms", nargs=-1, required=True)
def resolve(authority: Path, pseudonyms: tuple[str, ...]) -> int:
    """Name the vehicle behind each pseudonym, one a line. '-' reads them from stdin.

    Among several, one that cannot be resolved gets a line with '?'.
    """
    issuer = Authority(authority)
    if pseudonyms == ("-",):
        pseudonyms = tuple(sys.stdin.buffer.read(MAX_TEXT).decode(errors="replace").split())
    elif len(pseudonyms) == 1:
        click.echo(issuer.resolve(pseudonyms[0]))
        return 0
    answers = list(issuer.resolve_all(pseudonyms))
    for answer in answers:
        click.echo(answer if isinstance(answer, str) else "?")
        if not isinstance(answer, str):
            warn(str(answer))
    return int(not all(isinstance(answer, str) for answer in answers))


out_option = option("--out", None, parsers.path, "FILE", "Also write the list here.")


@command.command()
@authority_argument
@click.argument("name")
@out_option
def revoke(authority: Path, name: str, out: Path | None) -> None:
    """Revoke a vehicle, and make the list of all that are revoked."""
    _revoke(Authority(authority), name, out)


@command.command("list")
@authority_argument
@out_option
def new_list(authority: Path, out: Path | None) -> None:
    """Make the revocation list anew, with today's date. It may be empty."""
    _revoke(Authority(authority), None, out)


def _revoke(authority: Authority, name: str | None, out: Path | None) -> None:
    if name:
        invitations.withdraw(authority, name, clock.now())
    written = authority.revoke(name, out, clock.now(), warn)
    news = f"{out or authority.lists.path} is list {written.serial}"
    say(f"{f'revoked {name}: ' if name else ''}{news}, of {len(written.pseudonyms())} pseudonyms")


@command.command()
@authority_argument
@click.argument("file", type=PATH)
@option("--revoke", None, parsers.path, "FILE", "Also revoke the liar, and write this list.")
def evidence(authority: Path, file: Path, revoke: Path | None) -> None:
    """Check evidence of a false hint.

    AUTHORITY may be any folder or file with the authority's public key. Given the authority's own
    folder, this also names the vehicle.
    """
    liar = Evidence.read(file).liar(read_authority_key(authority), file)
    click.echo(f"proven: pseudonym {liar.hex()} vouched for a forgery")
    if revoke or (authority / KEY_FILE).exists():
        issuer = Authority(authority)
        name = issuer.resolve(liar.hex())
        click.echo(f"vehicle: {name}")
        if revoke and not any(map(issuer.records.is_current, issuer.records.owning(liar))):
            raise ObudError(f"{name} was revoked after this lie, and has joined again since")
        if revoke:
            _revoke(issuer, name, revoke)


@command.command()
@click.argument("path", type=PATH)
def show(path: Path) -> None:
    """Describe a stored file or folder. No private key is printed."""
    for label, value in describe(path, clock.now()):
        say(f"{label + ':':<12} {value}")

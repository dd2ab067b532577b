import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import click

from obud.authority import schema
from obud.authority.issuer import Authority
from obud.base import clock, parsers
from obud.base.errors import ObudError, SettingsError
from obud.base.parsers import Endpoint
from obud.base.text import MAX_TEXT, utc
from obud.base.units import SECOND
from obud.cli.options import PATH, json_option, logged, option
from obud.cli.progress import say, warn
from obud.pki.credentials import KEY_FILE, MAX_LIFETIME_S, read_authority_key
from obud.pki.evidence import Evidence

# Commands import what only they need, so that `revoke` starts quickly.
authority_argument = click.argument("authority", type=PATH)


def _opened(folder: Path) -> Authority:
    """Open the authority, and warn if its clock may be wrong."""
    authority = Authority(folder, warn)
    if doubt := authority.time.verdict(clock.now()).doubt:
        warn(doubt)
    return authority


@click.group("pki")
def command() -> None:
    """Run the authority, which issues and revokes vehicles' pseudonyms.

    AUTHORITY is the authority's folder, and NAME a vehicle's name.
    """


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
@option(
    "--lifetime", 300, parsers.integer(1, MAX_LIFETIME_S), "S", "How long each pseudonym lasts."
)
@click.option("--renew", is_flag=True, help="Replace this vehicle's credentials in --out.")
def enroll(authority: Path, name: str, out: Path, hours: float, lifetime: int, renew: bool) -> None:
    """Make a vehicle's pseudonyms and keys, valid from now.

    This is the quick way, for a desk. In a fleet, vehicles use 'obud join' and make their own keys.
    """
    issued = _opened(authority).enroll(name, out, clock.now(), hours, lifetime, renew)
    until = utc(issued.not_after)
    say(f"wrote {len(issued.pseudonyms)} pseudonyms to {out}, valid until {until}")


@command.command()
@authority_argument
@option(
    "--listen",
    None,
    parsers.endpoint,
    "HOST:PORT",
    "The address on which to serve vehicles.",
    required=True,
)
@option(
    "--metrics", None, parsers.endpoint_or_off, "HOST:PORT", "Also serve /metrics, as plain HTTP."
)
@option("--hours", 168, parsers.number(0.001, 100_000), "H", "How far ahead to issue pseudonyms.")
@option(
    "--lifetime", 300, parsers.integer(1, MAX_LIFETIME_S), "S", "How long each pseudonym lasts."
)
@option("--auto-revoke", True, parsers.switch, "", "Revoke a proven liar, or wait for a person.")
@option(
    "--keep-days",
    90,
    parsers.integer(90, 36_500),
    "N",
    "How long to remember which vehicle had an expired pseudonym.",
)
@option(
    "--records", None, parsers.path, "DIR", "Keep the records that vehicles upload, in DIR/NAME."
)
@option(
    "--records-mb",
    20_000,
    parsers.number(0.001, 1e9),
    "MB",
    "The most that one vehicle may store in --records.",
)
@logged
def serve(
    authority: Path,
    listen: Endpoint,
    metrics: Endpoint | None,
    keep_days: int,
    records: Path | None,
    records_mb: float,
    **terms: Any,
) -> None:
    """Run the authority as an HTTPS service, for vehicles to join and sync with."""
    from obud.authority.service.archive import Archive
    from obud.authority.service.registrar import Registrar
    from obud.authority.service.server import Service, listeners  # Only this needs the extra.
    from obud.base.logs import log

    # The ports first: while an earlier release serves on them, its folder is not upgraded.
    sockets = listeners(listen, "--listen"), listeners(metrics, "--metrics")
    issuer = Authority(authority, log.warning)
    archive = Archive(records, round(records_mb * 1e6)) if records else None
    Service(Registrar(issuer, archive=archive, **terms), keep_days).run(*sockets)


@command.command()
@authority_argument
@click.argument("names", nargs=-1, required=True)
@option("--hours", 24, parsers.number(0, 720), "H", "How long the tokens last.")
def invite(authority: Path, names: tuple[str, ...], hours: float) -> None:
    """Print a token for each name, one a line.

    A vehicle gives its token to 'obud join', and gets that name. A token works once.
    """
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise SettingsError(f"{repeated[0][:80]} is given twice; each vehicle needs its own name")
    issuer = _opened(authority)
    known = [each for each in map(issuer.records.find, names) if each]
    tokens = issuer.invitations.invite(list(names), issuer.time.verdict(clock.now()), hours)
    for name, state, *_ in known:
        if state == schema.REVOKED:
            warn(
                f"{name} is revoked; this lets it back in under new keys, and the old stay revoked"
            )
        elif state == schema.ACTIVE:
            warn(f"{name} exists; whoever joins with this takes it over once its pseudonyms end")
    click.echo("\n".join(map(str, tokens)))


@command.command()
@authority_argument
@json_option
def fleet(authority: Path, as_json: bool) -> None:
    """Show each vehicle's health, last contact, list, version and end of credentials."""
    from obud.authority import overview
    from obud.cli import fleet_tables

    issuer = _opened(authority)
    vehicles = list(overview.vehicles(issuer, issuer.time.verdict(clock.now()).likely_s))
    _, serial, *_, recovered_at_s = issuer.lists.last()
    for flaw in overview.flaws(issuer):
        warn(flaw)
    if as_json:
        rows = [each._asdict() for each in vehicles]
        about = {"list_serial": serial, "recovered_at": recovered_at_s or None}
        click.echo(json.dumps({**about, "vehicles": rows}))
        return
    for line in fleet_tables.lines(vehicles):
        say(line)
    say(f"The newest list is {serial}.")
    if recovered_at_s:
        say(f"Forgotten revocations were recovered at {utc(recovered_at_s * SECOND)}.")
    for each in vehicles:
        for problem in each.problems.values():
            say(f"Problem: {problem}.")


@command.command()
@authority_argument
@click.argument("pseudonyms", nargs=-1, required=True)
def resolve(authority: Path, pseudonyms: tuple[str, ...]) -> int:
    """Name the vehicle behind each pseudonym, one a line. '-' reads them from stdin.

    Among several, one that cannot be resolved gets a line with '?'.
    """
    issuer = Authority(authority, warn)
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
    _revoke(_opened(authority), name, out)


@command.command("list")
@authority_argument
@out_option
def new_list(authority: Path, out: Path | None) -> None:
    """Make the revocation list anew, with today's date. It may be empty."""
    _revoke(_opened(authority), None, out)


def _revoke(authority: Authority, name: str | None, out: Path | None) -> None:
    written = authority.revoke(name, out, clock.now(), warn)
    news = f"{out or authority.lists.path} is list {written.serial}"
    say(f"{f'revoked {name}: ' if name else ''}{news}, of {len(written.pseudonyms())} pseudonyms")


@command.command()
@authority_argument
@click.argument("name")
def remove(authority: Path, name: str) -> None:
    """Take a vehicle out of the fleet: revoke it, and delete its records and evidence."""
    written = _opened(authority).remove(name, clock.now(), warn)
    say(f"removed {name}; list {written.serial} revokes its pseudonyms")


@command.command()
@authority_argument
@click.argument("file", type=PATH)
def backup(authority: Path, file: Path) -> None:
    """Copy the whole authority into one file.

    The service may keep running. The file holds the authority's private key, so guard it.
    """
    from obud.authority.backup import back_up

    back_up(Authority(authority, warn), file)
    say(f"backed {authority} up to {file}")


@command.command()
@click.argument("file", type=PATH)
@authority_argument
@click.option(
    "--replace", is_flag=True, help="Restore over what is left of the same authority's folder."
)
def restore(file: Path, authority: Path, replace: bool) -> None:
    """Make an authority's folder from a backup."""
    from obud.authority import backup

    restored = backup.restore(file, authority, clock.now(), warn, replace)
    say(f"restored {len(restored.records.names())} vehicles to {authority}")


@command.command("trust-clock")
@authority_argument
def trust_clock(authority: Path) -> None:
    """Tell the authority that this host's clock is right, where nothing else confirms it."""
    Authority(authority, warn).time.trust(now := clock.now())
    say(f"the authority now takes the time to be {utc(now)}")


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
        issuer = Authority(authority, warn)
        name = issuer.resolve(liar.hex())
        click.echo(f"vehicle: {name}")
        owner = issuer.records.owner_of(liar)
        if revoke and owner and not issuer.records.is_current(owner):
            raise ObudError(f"{name} was revoked after this lie, and has joined again since")
        if revoke:
            _revoke(issuer, name, revoke)


@command.command()
@click.argument("path", type=PATH)
def show(path: Path) -> None:
    """Describe a stored file or folder. No private key is printed."""
    from obud.authority.describe import describe

    for label, value in describe(path, clock.now()):
        say(f"{label + ':':<12} {value}")

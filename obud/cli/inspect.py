import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from obud.base import parsers
from obud.cli.options import PATH, json_option, option, options_of
from obud.cli.progress import warn
from obud.pki.credentials import read_authority_key
from obud.settings.table import Channel
from obud.tools.captures import beacons, linkability, pcap
from obud.tools.headlines import Decoder, headline

_VERDICTS = {True: "genuine", False: "not genuine", None: "unchecked"}
MAX_OTHERS = 1000


def _line(found: Mapping[str, Any]) -> str:
    verdict = _VERDICTS[found["genuine"]] + (f": {found['reason']}" if found["reason"] else "")
    content = ""
    if "pseudonym" in found:
        known = found["lat"] is not None and found["lon"] is not None
        place = f"{found['lat']:.6f},{found['lon']:.6f}" if known else "position unknown"
        hints = len(found["hints"]) - len(found["seals"])
        kind = f"alert: {found['cause']}" if found["alert"] else f"{hints} hints"
        content = f"{found['time']:.3f}  {found['pseudonym'][:8]}  {place}  {kind}"
    repeat = " (a repeat)" if found.get("repeat") else ""
    repeat += " (as forecast)" if found.get("forecast") else ""
    said = f"  {headline(found)}".rstrip()
    return f"{found['frame']:>6}  {found['source']:<21}  {content:<55}  {verdict}{repeat}{said}"


def _show_links(file: Path, authority: bytes | None, port: int, as_json: bool) -> None:
    others: Counter[str] = Counter()

    def note(mac: str | None) -> None:
        if mac and (mac in others or len(others) < MAX_OTHERS):
            others[mac] += 1

    def datagrams() -> Iterator[pcap.Datagram]:
        for datagram in pcap.datagrams(file, warn, note):
            if datagram.port != port and not datagram.data.startswith((b"\x89\x01", b"\x89\x02")):
                note(datagram.mac)
            yield datagram

    found = linkability.linkable(datagrams(), authority, warn)
    if not (changes := found["changes"]):
        warn("no change of pseudonym was captured, so this shows nothing; capture for longer")
    if as_json:
        click.echo(json.dumps({**found, "other_frames": others}))
        return
    click.echo(f"{found['pseudonyms']} pseudonyms, {changes} changes")
    for name, field in found["fields"].items() if changes else ():
        verdict = "LINKS" if field["links"] else "no better than chance"
        click.echo(f"{name:<14} {field['linked']:>5} of {changes}  {verdict}")
    for name in found["not_captured"]:
        click.echo(f"{name:<14} is not in this capture")
    for mac, count in others.most_common(20):
        click.echo(f"{mac} sent {count} frames that are not beacons")


@click.command("inspect")
@click.argument("file", type=PATH)
@option(
    "--credentials",
    None,
    parsers.path,
    "DIR",
    "Check signatures by the authority's public key in this folder.",
)
@options_of(Channel, "port")
@click.option("--linkable", is_flag=True, help="Tell which fields tie one pseudonym to another.")
@json_option
def command(file: Path, credentials: Path | None, port: int, linkable: bool, as_json: bool) -> None:
    """Decode the beacons in a pcap or pcapng file, and check them."""
    authority = read_authority_key(credentials) if credentials else None
    if linkable:
        _show_links(file, authority, port, as_json)
        return
    datagrams = pcap.datagrams(file, warn)
    totals: Counter[str] = Counter()
    for found in map(Decoder(warn).extend, beacons.inspect(datagrams, port, authority)):
        totals[_VERDICTS[found["genuine"]]] += 1
        click.echo(json.dumps(found) if as_json else _line(found))
    summary = ", ".join(f"{count} {verdict}" for verdict, count in totals.items())
    click.echo(summary or "no beacons", err=True)

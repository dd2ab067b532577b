import json
from collections import Counter
from pathlib import Path

import click

from obud.cli.options import PATH, json_option, option, options_of
from obud.cli.progress import warn
from obud.daemon.control.messages import Message
from obud.daemon.settings import parsers
from obud.daemon.settings.table import Channel
from obud.pki.credentials import read_authority_key
from obud.tools import inspection, pcap
from obud.tools.payloads import Decoder, headline

_VERDICTS = {True: "genuine", False: "not genuine", None: "unchecked"}


def _line(found: Message) -> str:
    verdict = _VERDICTS[found["genuine"]] + (f": {found['reason']}" if found["reason"] else "")
    content = ""
    if "pseudonym" in found:
        known = found["lat"] is not None and found["lon"] is not None
        place = f"{found['lat']:.6f},{found['lon']:.6f}" if known else "position unknown"
        content = (
            f"{found['time']:.3f}  {found['pseudonym'][:8]}  {place}  {len(found['hints'])} hints"
        )
    repeat = " (a repeat)" if found.get("repeat") else ""
    said = f"  {headline(found['message'])}" if "message" in found else ""
    return f"{found['frame']:>6}  {found['source']:<21}  {content:<55}  {verdict}{repeat}{said}"


@click.command("inspect")
@click.argument("file", type=PATH)
@option("--credentials", None, parsers.path, "DIR", "Any folder with the authority's public key.")
@options_of(Channel, "port")
@json_option
def command(file: Path, credentials: Path | None, port: int, as_json: bool) -> None:
    """Decode the beacons in a pcap or pcapng file, and check them."""
    authority = read_authority_key(credentials) if credentials else None
    datagrams = pcap.datagrams(file, warn)
    totals: Counter[str] = Counter()
    for found in map(Decoder(warn).extend, inspection.inspect(datagrams, port, authority)):
        totals[_VERDICTS[found["genuine"]]] += 1
        click.echo(json.dumps(found) if as_json else _line(found))
    summary = ", ".join(f"{count} {verdict}" for verdict, count in totals.items())
    click.echo(summary or "no beacons", err=True)

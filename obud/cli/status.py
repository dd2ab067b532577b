import json
from pathlib import Path
from typing import Any

import click

from obud.base.text import utc
from obud.cli.options import control_option, json_option
from obud.cli.progress import say
from obud.client.connection import Connection


def _counts(counts: dict[str, int]) -> str:
    parts = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
    return f"{sum(counts.values())} ({parts})" if parts else "0"


def _fleet_rows(status: dict[str, Any]) -> list[tuple[str, object]]:
    serial, age_s = status["list_serial"], status["list_age_s"]
    age = "of unknown age" if age_s is None else f"{age_s / 3600:.1f} hours old"
    return [
        ("list", "none" if serial is None else f"{serial}, {age}"),
        ("evidence", f"{status['evidence_found']} found, {status['evidence_waiting']} to hand in"),
        ("version", status["version"]),
    ]


def _rows(status: dict[str, Any]) -> list[tuple[str, object]]:
    known = status["lat"] is not None and status["lon"] is not None
    return [
        ("health", status["health"]),
        *(("problem", message) for message in status["problems"].values()),
        ("policy", status["policy"]),
        ("interface", status["interface"]),
        ("pseudonym", status["pseudonym"] or "none"),
        ("credentials", f"until {utc(round(status['credentials_until'] * 1e6))}"),
        *(_fleet_rows(status) if "version" in status else ()),
        ("position", f"{status['lat']:.6f}, {status['lon']:.6f}" if known else "unknown"),
        ("neighbors", status["neighbors"]),
        ("sent", f"{status['sent']}, now at {status['beacon_hz']:.3g} Hz"),
        ("received", status["received"]),
        *((name, _counts(status[name])) for name in ("accepted", "dropped", "queued")),
        ("forecast", f"{status.get('forecast', 0)} of those accepted"),
        ("doubted", _counts(status.get("doubted", {}))),
        (
            "alerts",
            f"{status.get('alerts', 0)} accepted, {_counts(status.get('alerts_sent', {}))} sent",
        ),
    ]


@click.command("status")
@control_option
@json_option
def command(control: Path, as_json: bool) -> None:
    """Show how a running daemon is doing."""
    with Connection(control) as connection:
        status = connection.request("status")
    if as_json:
        click.echo(json.dumps(status))
    else:
        for label, value in _rows(status):
            say(f"{label + ':':<12} {value}")

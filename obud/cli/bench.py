import json
from dataclasses import replace
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table

from obud.cli.options import json_option, option, options_of
from obud.cli.progress import progress_bar
from obud.cli.tables import figure
from obud.daemon.settings import parsers
from obud.daemon.settings.table import Settings
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.lab.bench import bridge as bridge_bench
from obud.lab.bench import daemon as bench
from obud.lab.sim.experiment import Experiment
from obud.lab.tally import Result
from obud.tools.bridge.layouts import STYLES

BASELINE_S = 20
ROWS = {
    "cams_per_s": ("CAMs a second", "{:,}"),
    "published_share": ("that reached a subscriber", "{:.2%}"),
    "bridge_cores": ("cores that the bridge used", "{:.2f}"),
    "build": ("the daemon's build", "{}"),
    "offered_per_s": ("offered a second", "{:,}"),
    "datagrams_per_s": ("read a second", "{:,}"),
    "cpu_us_per_datagram": ("CPU for each datagram", "{:.1f} us"),
    "ed25519_check_us": ("one raw Ed25519 check", "{:.1f} us"),
    "cpu_per_datagram_in_checks": ("ratio of those two", "{:.3f}"),
    "checks_per_s": ("checks a second", "{:.1f}"),
    "kernel_drop_share": ("lost in the kernel", "{:.2%}"),
    "accepted_share": ("genuine beacons accepted", "{:.2%}"),
    "forged_accepted": ("forgeries accepted", "{}"),
    "mean_wait_ms": ("mean wait", "{:.1f} ms"),
    "urgent_wait_ms": ("that of hard stops", "{:.1f} ms"),
    "urgent_wait_ratio": ("over that of the others", "{:.3f}"),
    "own_on_time_share": ("own beacons within 10 ms", "{:.2%}"),
    "own_lateness_p99_ms": ("their lateness, p99", "{:.1f} ms"),
    "memory_peak_mib": ("peak memory", "{:.1f} MiB"),
    "memory_growth_mib": ("growth, second quarter to last", "{:+.1f} MiB"),
}


@click.command("bench")
@option("--rate", 20_000, parsers.number(1, 400_000), "HZ", "Forged datagrams a second.")
@option("--attack", "random", parsers.choice(OUTSIDERS), "NAME", f"One of {', '.join(OUTSIDERS)}.")
@option("--seconds", 20, parsers.number(1, 3600), "S", "How long; verify-all gets 20 at most.")
@option("--neighbors", 20, parsers.integer(1, 100), "N", "Genuine senders.")
@options_of(Experiment, "braking", "hints")
@options_of(Settings, "policy", "verify_ms", "port")
@option("--bridge", None, parsers.choice(STYLES), "LAYOUT", "Measure the MQTT bridge instead.")
@click.option("--baseline/--no-baseline", default=True, help="Measure verify-all too.")
@json_option
def command(policy: str, bridge: str | None, baseline: bool, as_json: bool, **given: Any) -> None:
    """Measure a live daemon under flood, beside raw PyNaCl and verify-all, on loopback."""
    plan = bench.Bench(**given)
    results: list[Result] = []
    runs = {"verify-all": replace(plan, seconds=min(plan.seconds, BASELINE_S))} if baseline else {}
    runs = {bridge: plan} if bridge else runs | {policy: plan}
    measure = bridge_bench.measure if bridge else bench.measure
    for name, each in runs.items():
        with progress_bar(name, bench.WARM_UP_S + each.seconds + bench.DRAIN_S) as progress:
            results.insert(0, measure(each, name, progress))
    if as_json:
        click.echo(json.dumps({"runs": results}))
        return
    table = Table("", *reversed(runs), box=box.SIMPLE_HEAD)
    for key, (label, pattern) in ROWS.items():
        if key in results[0]:
            table.add_row(label, *(figure(result[key], pattern) for result in results))
    Console().print(table)

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table

from obud.base import logs, parsers
from obud.base.errors import SettingsError
from obud.base.parsers import choice, integer, number
from obud.base.text import figure
from obud.cli.options import json_option, option, options_of
from obud.cli.progress import progress_bar
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.lab.bench import authority as authority_bench
from obud.lab.bench import bridge as bridge_bench
from obud.lab.bench import daemon as bench
from obud.lab.bench import emergencies as emergencies_bench
from obud.lab.bench import history as history_bench
from obud.lab.bench import moments as moments_bench
from obud.lab.bench import records as records_bench
from obud.lab.bench.beside import cost_ratio
from obud.lab.bench.plan import DRAIN_S, WARM_UP_S, Bench
from obud.lab.sim.experiment import Experiment
from obud.lab.tally import Result
from obud.settings.table import Settings
from obud.tools.bridge.layouts import STYLES

BASELINE_S = 20
ROWS = {
    "pseudonyms": ("pseudonyms issued", "{:,}"),
    "service_cpu_ratio": ("the service's CPU, over its bare signatures and checks", "{:.2f}"),
    "whole_cpu_ratio": ("the same with the vehicles' side", "{:.2f}"),
    "resolve_s": ("resolving one pseudonym of each", "{:.2f} s"),
    "database_mb": ("their database", "{:,} MB"),
    "call_cpu_ms": ("CPU for a routine call", "{:.2f} ms"),
    "call_cpu_ratio": ("over that in the first week", "{:.2f}"),
    "calls": ("calls", "{:,}"),
    "succeeded_share": ("that succeeded", "{:.2%}"),
    "evidence_s": ("taking evidence, and revoking the liar", "{:.2f} s"),
    "resolve_one_s": ("resolving a pseudonym", "{:.2f} s"),
    "all_told_s": ("until all vehicles have a new list", "{:.1f} s"),
    "revoke_s": ("revoking one", "{:.2f} s"),
    "change_stop_wait_ms": ("at a change: wait of a near stop", "{:.0f} ms"),
    "change_near_found_s": ("found again, within 50 m", "{:.2f} s"),
    "change_all_found_s": ("found again, all", "{:.2f} s"),
    "pileup_wait_ms": ("in a pile-up: wait of braking beacons", "{:.1f} ms"),
    "pileup_accepted_share": ("accepted of those", "{:.2%}"),
    "newcomer_found_s": ("a newcomer is found in", "{:.2f} s"),
    "emergencies": ("emergencies raised", "{:,}"),
    "stop_share": ("stops that arrived", "{:.1%}"),
    "stop_mean_ms": ("a stop, from application to application", "{:.1f} ms"),
    "stop_p99_ms": ("99th percentile", "{:.1f} ms"),
    "cam_share": ("CAMs that arrived", "{:.1%}"),
    "denm_share": ("DENMs that arrived", "{:.1%}"),
    "denm_mean_ms": ("a DENM, from application to application", "{:.1f} ms"),
    "denm_p99_ms": ("99th percentile", "{:.1f} ms"),
    "sender_ms": ("of either, until its alert or beacon is due", "{:.1f} ms"),
    "way_ms": ("signing, lost copies and the sockets", "{:.1f} ms"),
    "receiver_ms": ("the wait in the receiver", "{:.1f} ms"),
    "cpm_share": ("CPMs that arrived", "{:.1%}"),
    "delay_p99_ms": ("delay, 99th percentile", "{:.0f} ms"),
    "lost": ("lost", "{:,}"),
    "reported": ("reported as given up", "{:,}"),
    "recorder_cores": ("cores that the recorder used", "{:.3f}"),
    "record_mb_per_hour": ("it writes in an hour", "{:.0f} MB"),
    "report_cpu_s": ("CPU of a report on 20 cars", "{:.1f} s"),
    "report_growth": ("over that of a tenth of the data", "{:.1f}"),
    "cams_per_s": ("CAMs a second", "{:,}"),
    "published_share": ("that reached a subscriber", "{:.2%}"),
    "bridge_cores": ("cores that the bridge used", "{:.2f}"),
    "build": ("the daemon's build", "{}"),
    "offered_per_s": ("offered a second", "{:,}"),
    "datagrams_per_s": ("read a second", "{:,}"),
    "cpu_us_per_datagram": ("CPU for each datagram", "{:.1f} us"),
    "ed25519_check_us": ("one raw Ed25519 check", "{:.1f} us"),
    "cpu_per_datagram_in_checks": ("ratio of those two", "{:.3f}"),
    "cpu_over_other": ("CPU over the other obud's, side by side", "{:.2f}"),
    "daemon_cores": ("cores that the daemon used", "{:.2f}"),
    "checks_per_s": ("checks a second", "{:.1f}"),
    "kernel_drop_share": ("lost in the kernel", "{:.2%}"),
    "accepted_share": ("genuine beacons accepted", "{:.2%}"),
    "forecast_share": ("of those, on arrival", "{:.1%}"),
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
@option("--rate", 20_000, number(1, 400_000), "HZ", "Forged datagrams a second.")
@option(
    "--attack", "random", choice(OUTSIDERS), "NAME", f"What attackers send: {', '.join(OUTSIDERS)}."
)
@option(
    "--seconds",
    20,
    number(1, 3600),
    "S",
    "How long to measure. verify-all is measured for 20 s at most.",
)
@option("--neighbors", 20, integer(1, 100), "N", "How many genuine vehicles send.")
@options_of(Experiment, "braking", "hints", "forecasts", "ahead")
@options_of(Settings, "policy", "verify_ms", "port")
@option(
    "--bridge", None, choice(STYLES), "LAYOUT", "Instead, measure the MQTT bridge with this layout."
)
@option(
    "--fleet",
    None,
    integer(1, 10_000),
    "N",
    "Instead, measure the authority while N vehicles join.",
)
@option(
    "--days",
    None,
    integer(1, 3650),
    "D",
    "With --fleet, measure routine calls to an authority that has D days of records.",
)
@option(
    "--beside",
    None,
    parsers.path,
    "PROGRAM",
    "Compare with this other obud program, in the same run.",
)
@click.option(
    "--emergencies",
    is_flag=True,
    help="Instead, time hard stops and DENMs from one application to another.",
)
@click.option(
    "--moments",
    is_flag=True,
    help="Instead, time a change of pseudonyms and a pile-up, beside the policy paper.",
)
@click.option(
    "--messages",
    is_flag=True,
    help="Instead, time CAMs, DENMs and CPMs from broker to broker, with and without --pack.",
)
@option(
    "--record",
    None,
    integer(10, 36_000),
    "S",
    "Instead, measure the recorder, and a report on S seconds of records.",
)
@click.option("--baseline/--no-baseline", default=True, help="Measure verify-all too.")
@json_option
def command(
    policy: str,
    bridge: str | None,
    fleet: int | None,
    days: int | None,
    beside: Path | None,
    emergencies: bool,
    moments: bool,
    record: int | None,
    messages: bool,
    baseline: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Measure a live daemon under flood, on loopback.

    Its cost is given beside that of a raw signature check, and of the policy verify-all.
    """
    plan, results = Bench(**given), list[Result]()
    whole_s = WARM_UP_S + plan.seconds
    brief = replace(plan, seconds=min(plan.seconds, BASELINE_S))
    os.environ["no_proxy"] = "*"  # Its vehicles call their authority on loopback.
    if emergencies:
        pairs: dict[str, tuple[str, Path | None]] = {policy: (policy, None)}
        pairs |= {"the other": (policy, beside)} if beside else {}
        pairs |= {"verify-all": ("verify-all", None)} if baseline else {}
        for name in (names := list(pairs)):
            each = brief if name == "verify-all" else plan
            with progress_bar(name, WARM_UP_S + each.seconds) as progress:
                results.append(emergencies_bench.measure(each, *pairs[name], progress))
    elif moments:
        with progress_bar("moments", moments_bench.SECONDS) as progress:
            results = moments_bench.measure(plan, names := [policy, "paper"], progress)
    elif record:
        with progress_bar("recording", whole_s) as progress:
            names, results = ["records"], [records_bench.measure(plan, record, beside, progress)]
    elif messages:
        from obud.lab.bench import messages as messages_bench  # It needs the extra `mqtt`.

        logs.configure("error", "console")
        for name in (names := ["--pack", "without"]):
            with progress_bar("messages", plan.seconds) as progress:
                results.append(messages_bench.measure(plan, name == "--pack", progress))
    elif days:
        if not fleet:
            raise SettingsError("--days needs --fleet")
        with progress_bar("records", fleet) as progress:
            results = [history_bench.measure(fleet, days, plan.seconds, progress)]
        names = ["the service"]
    elif fleet:
        with progress_bar("vehicles", fleet) as progress:
            names, results = ["the service"], [authority_bench.measure(fleet, progress)]
    elif bridge:
        with progress_bar(bridge, whole_s) as progress:
            names, results = [bridge], [bridge_bench.measure(plan, bridge, progress)]
    else:
        runs = ({"verify-all": brief} if baseline else {}) | {policy: plan}
        for name, each in runs.items():
            with progress_bar(name, WARM_UP_S + each.seconds + DRAIN_S) as progress:
                results.insert(0, bench.measure(each, name, progress))
        if beside:
            with progress_bar("beside the other", whole_s) as progress:
                results[0]["cpu_over_other"] = cost_ratio(plan, policy, beside, progress)
        names = list(reversed(runs))
    _show(names, results, as_json)


def _show(names: list[str], results: list[Result], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps({"runs": results}))
        return
    table = Table("", *names, box=box.SIMPLE_HEAD)
    for key, (label, pattern) in ROWS.items():
        if key in results[0]:
            table.add_row(label, *(figure(result.get(key), pattern) for result in results))
    Console().print(table)

"""How well the crowd and real daemons agree with the full simulation.

    python -m tests.agreement lab SCENARIO [RESULTS.JSON...]    the files are from containers
    python -m tests.agreement crowd [FLAG...]                   more flags for `obud sim`

Each prints a table for results.md, and fails if a target is missed.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from obud.lab.tally import accepted_share
from tests.support.live import OBUD

ATTACKS = (None, "random", "masquerade", "linked", "stolen-cert", "ghosts")
MOST_CPU = 0.1


def run(*arguments):
    """Its JSON, and the CPU that it took."""
    with subprocess.Popen([*OBUD, *arguments, "--json"], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        used = os.wait4(process.pid, 0)[2]
    return json.loads(output), used.ru_utime + used.ru_stime


def agrees(ours, full):
    wait, true_wait = ours["wait_ms"]["mean"], full["wait_ms"]["mean"]
    close = abs(wait - true_wait) <= (3 if full["policy"] == "triage" else true_wait / 4)
    return close and abs(accepted_share(ours) - accepted_share(full)) <= 0.02


def cell(result):
    mark = " (too slow)" if result.get("too_slow") else ""
    return f"{result['wait_ms']['mean']:.1f} ms; {accepted_share(result):.1%}{mark}"


def lab(scenario, *others):
    with tempfile.TemporaryDirectory() as out:
        ways = [run("lab", scenario, "--out", out, *flags)[0] for flags in (["--simulate"], [])]
    ways += [json.loads(Path(each).read_text()) for each in others]
    print("| Group | Phase |", *(f"{each['way']} |" for each in ways))
    for full, *live in zip(*(each["results"] for each in ways), strict=True):
        print(f"| `{full['group']}` | {full['phase']} |", *(f"{cell(r)} |" for r in (full, *live)))
        yield all(agrees(each, full) for each in live)


def crowd(*flags):
    for policy in ("paper", "triage"):
        for attack in ATTACKS:
            threat = ("--attackers", "4", "--attack", attack) if attack else ()
            sim = "sim", "static", "--gps", "10", "--seconds", "20", "--policy", policy, *threat
            with ThreadPoolExecutor() as both:
                runs = both.map(lambda more, sim=sim: run(*sim, *flags, *more), ([], ["--crowd"]))
            (full, full_s), (ours, ours_s) = runs
            ratio = ours_s / full_s
            print(
                f"| `{policy}` | {attack} | {cell(full)} | {cell(ours)} | {ratio:.3f} |", flush=True
            )
            yield agrees(ours, full) and ratio <= MOST_CPU


if __name__ == "__main__":
    met = list({"lab": lab, "crowd": crowd}[sys.argv[1]](*sys.argv[2:]))
    sys.exit(None if all(met) else f"{met.count(False)} rows miss their target")

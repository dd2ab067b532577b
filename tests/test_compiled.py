"""The compiled build beside the plain one. `make compiled-test` runs this in the compiled one."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from obud.protocol.policies import POLICIES
from obud.protocol.receiving import admission
from obud.research import Attack, Policy, simulate
from tests.support.live import free_port, obud, status, until
from tests.support.scenarios import lab, scenario

pytestmark = pytest.mark.slow


def plain(*arguments):
    command = [os.environ["PLAIN_OBUD"], *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_each_build_says_which_it_is():
    assert admission.__file__.endswith(".so")
    assert "(compiled)" in obud("--version").stdout and "(plain Python)" in plain("--version")


@pytest.mark.parametrize(
    "case",
    [
        *(f"static --policy {policy} --attack mixed" for policy in POLICIES),
        "static --attack false-hint --seconds 4",
        "static --attack fake-signature --seconds 4",
        "static --channel ns3 --seconds 1",
        "static --attack copied-tokens --gps 10 --braking 20 --pileup 5",
        "highway --crowd --attack ghosts --burst 0.5 --gps 10",
        "highway --attack urgent --braking 9 --clock-error-ms 80 --lifetime 1",
    ],
)
def test_the_same_seed_gives_the_same_output(case):
    small = ["--neighbors", 10, "--verify-ms", 20, "--attackers", 2, "--rate", 100, "--seconds", 2]
    flags = ("sim", *small, *case.split(), "--json")
    assert obud(*flags).stdout == plain(*flags)


def test_a_scenario_runs_on_it_both_ways(tmp_path):
    path = scenario(tmp_path, 'kind = "highway"\nneighbors = 4\ngps = 10', radio="burst = 0.5")
    flags = ("lab", path, "--json", "--out", tmp_path, "--simulate", "--crowd")
    assert obud(*flags).stdout == plain(*flags)
    assert all(sum(each["accepted"].values()) for each in lab(path)["results"])


def test_a_users_classes_run_on_it():
    class Newest(Policy):
        def select(self, neighbors, strangers, now):
            return next(neighbors, None)

    class Random(Attack):
        def forge(self, now):
            return self.forgery(now, lat=1, lon=2)

    ours, theirs = (
        simulate(
            neighbors=9,
            verify_ms=20,
            attackers=1,
            seconds=2,
            policy=policy,
            attack=Random,
            forecasts=False,
        ).summary
        for policy in ("triage", Newest)
    )
    assert theirs["discovered"] > 0 and theirs["wait_ms"] != ours["wait_ms"]


def test_the_daemon_runs_on_it(fleet):
    me = fleet.vehicle("a", "--position", "59,18", "--cam")
    fleet.vehicle("b", "--track", "tests/cases/midnight.csv")
    fleet.flooder("flood", "--attack", "mixed", "--seconds", 20)
    until(lambda: sum(status(me)["accepted"].values()) > 20 and status(me)["sent"] > 20)
    assert status(me)["health"] == "ok"


def test_the_benchmark_measures_it_from_inside_a_clone():
    clone = Path(os.environ["PLAIN_OBUD"]).parents[2]
    assert (clone / "obud/__main__.py").exists()
    flags = ["--rate=100", "--seconds=1", "--no-baseline", f"--port={free_port()}", "--json"]
    command = [Path(sys.executable).with_name("obud"), "bench", *flags]
    [run] = json.loads(subprocess.check_output(command, cwd=clone))["runs"]
    assert run["build"] == "compiled"

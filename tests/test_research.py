"""The public interface for experiments, and users' own classes."""

import csv
import json
import textwrap
from statistics import fmean

import pytest

from obud import research
from obud.research import Attack, Policy, simulate
from tests.support.live import ROOT, assert_refused, obud, status, until

SMALL = {"neighbors": 8, "verify_ms": 25, "attackers": 2, "rate": 60, "seconds": 2}
FLAGS = [part for k, v in SMALL.items() for part in (f"--{k.replace('_', '-')}", v)]
POLICY, ATTACK = "examples.nearest_first:NearestFirst", "examples.shadow:Shadow"


def test_the_public_names_are_a_promise():
    assert set(research.__all__) == {"Attack", "Claim", "Policy", "simulate"}


def test_simulate_gives_what_the_command_does(tmp_path):
    result = simulate("static", **SMALL, braking=30, loss=0.3)
    more = ("--braking", 30, "--loss", 0.3, "--beacons", tmp_path / "b.csv", "--json")
    assert json.loads(obud("sim", "static", *FLAGS, *more).stdout) == result.summary
    rows = list(csv.DictReader((tmp_path / "b.csv").open()))
    assert rows == [{k: "" if v is None else str(v) for k, v in r.items()} for r in result.beacons]
    summary, waits = result.summary, [row["wait_ms"] for row in result.beacons if row["by"]]
    assert len(rows) == summary["received"] and summary["delivery"] == pytest.approx(0.7, abs=0.1)
    assert fmean(waits) == pytest.approx(summary["wait_ms"]["mean"], abs=0.01)
    assert sum(row["urgent"] for row in result.beacons) == summary["urgent"]["received"] > 0


@pytest.mark.parametrize(
    ("call", "error", "word"),
    [
        ({"scenario": "town"}, ValueError, "highway"),
        ({"scenario": "trace"}, ValueError, "file"),
        ({"neighbours": 3}, TypeError, "neighbors"),
        ({"loss": 2}, ValueError, "loss"),
        ({"policy": int}, ValueError, "obud.research.Policy"),
        ({"attack": Attack}, ValueError, "forge"),
    ],
)
def test_a_wrong_argument_is_named(call, error, word):
    with pytest.raises(error, match=word):
        simulate(**call)


@pytest.mark.parametrize("flags", [("--policy", POLICY), ("--attack", ATTACK)])
def test_each_example_is_short_and_changes_the_run(flags, tmp_path):
    file = ROOT / (flags[1].partition(":")[0].replace(".", "/") + ".py")
    assert len(file.read_text().splitlines()) < 40
    more = "--gps", 1, "--braking", 30, "--json"
    result = json.loads(obud("sim", "static", *FLAGS, *flags, *more, cwd=ROOT).stdout)
    assert result["forged_accepted"] == 0 and result["discovered"] == 8
    assert result["wait_ms"] != simulate(**SMALL, gps=1, braking=30).summary["wait_ms"]


def test_a_sweep_runs_a_class_again_once_it_has_changed(tmp_path):
    waits = []
    for choice in ("None", "next(strangers, None)"):
        write(tmp_path, f"class P(Policy):\n def select(s, n, strangers, t): return {choice}")
        obud("sweep", "static", *FLAGS, "--seeds", 1, "--vary", "policy=mine:P", cwd=tmp_path)
        waits += [r["wait_ms_mean"] for r in csv.DictReader((tmp_path / "sweep/sweep.csv").open())]
    assert len(set(waits)) == 2


class Careless(Policy):
    """Returns what it has returned before, and what waits at other vehicles."""

    seen = []  # noqa: RUF012

    def select(self, neighbors, strangers, now):
        self.seen += [*neighbors, next(strangers, None)]
        del self.seen[:-50]
        return self.seen[int(now * 1e6) % len(self.seen)]


@pytest.mark.parametrize("attack", ["mixed", "masquerade"])
def test_a_careless_policy_gets_no_forgery_accepted(attack):
    summary = simulate(**SMALL, policy=Careless, attack=attack).summary
    assert summary["forged_accepted"] == summary["honest_accused"] == 0
    assert 0 < sum(summary["accepted"].values()) <= summary["received"]


def write(folder, source):
    (folder / "mine.py").write_text("from obud.research import *\n" + textwrap.dedent(source))


@pytest.mark.parametrize(
    ("flag", "name", "source", "code", "words"),
    [
        ("--policy", "nowhere:P", "", 2, ["no module nowhere"]),
        ("--policy", "mine:P", "", 2, ["mine.py has no P"]),
        ("--policy", "mine.py:P", "", 2, ["no .py"]),
        ("--policy", "mine", "", 2, ["triage", "MODULE:CLASS"]),
        ("--policy", "mine:P", "import absent", 2, ["absent", "line 2"]),
        ("--policy", "mine:P", "def (", 2, ["SyntaxError"]),
        ("--attack", "mine:P", "class P(Policy): pass", 2, ["obud.research.Attack"]),
        ("--policy", "mine:P", "class P(Policy):\n def __init__(s, x): pass", 2, ["arguments"]),
        ("--policy", "mine:P", "class P(Policy):\n def select(*_): 1/0", 1, ["Zero", "line 3"]),
        ("--policy", "mine:P", "class P(Policy):\n def select(*_): return 1", 1, ["not int"]),
        ("--attack", "mine:A", "class A(Attack):\n def forge(*_): return 'x'", 1, ["not str"]),
    ],
)
def test_a_wrong_class_gets_a_clear_error(tmp_path, flag, name, source, code, words):
    write(tmp_path, source)
    assert_refused(obud("sim", "static", *FLAGS, flag, name, cwd=tmp_path), code, *words)


def test_the_daemon_runs_a_users_policy_and_outlives_its_failure(fleet, monkeypatch):
    source = """
        import os
        class P(Policy):
            def checked(self, claim, valid):
                print(claim.pseudonym, valid, flush=True)
                assert not os.path.exists(os.environ["PYTHONPATH"] + "/break")
    """
    write(fleet.folder, source)
    monkeypatch.setenv("PYTHONPATH", str(fleet.folder))
    me, other = (
        fleet.vehicle("me", "--policy", "mine:P"),
        fleet.vehicle("other", "--forecasts", "off"),
    )
    until(lambda: f"{status(other)['pseudonym']} True" in me.log.read_text())
    assert (status(me)["policy"], status(me)["health"]) == ("mine:P", "ok")
    (fleet.folder / "break").touch()
    assert "mine.py, line 7" in until(lambda: status(me)["problems"].get("policy"))
    before = status(me)["accepted"]["signature"]
    until(lambda: status(me)["accepted"]["signature"] > before + 3)

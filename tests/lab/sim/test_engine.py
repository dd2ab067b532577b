import json
import math
from dataclasses import replace
from random import Random

import pytest

from obud.lab.sim import scenarios
from obud.lab.sim.engine import simulate
from obud.lab.sim.experiment import Experiment
from obud.lab.tally import accepted_share
from obud.protocol.wire.beacon import Beacon
from tests.support.live import assert_refused, obud

# A third of the paper's density and a third of its verifier: the same load, at a ninth of the cost.
SMALL = Experiment(neighbors=20, verify_ms=12, rate=83, seconds=3)


def test_the_same_seed_gives_the_same_result_in_any_process():
    flags = ("sim", "static", "--neighbors", 8, "--attackers", 2, "--attack", "mixed", "--json")
    runs = [
        obud(*flags, "--seconds", 1, "--seed", seed, env={"PYTHONHASHSEED": hashing}).stdout
        for seed, hashing in [(1, "1"), (1, "2"), (2, "1")]
    ]
    assert runs[0] == runs[1] != runs[2]
    assert json.loads(runs[0])["policy"] == "triage"


def test_the_static_scenario_has_n_in_range_and_3n_in_the_ring():
    scenario = scenarios.static(Experiment(attackers=3), Random(1))
    radii = [math.hypot(*trip.at(0)[:2]) for trip in scenario.trips[1:]]
    assert sum(r <= 200 for r in radii) == 60 and sum(200 < r <= 400 for r in radii) == 180
    assert [round(math.hypot(*point)) for point in scenario.attackers] == [100] * 3


def test_an_idle_receiver_waits_one_check_and_loses_what_it_should():
    result = simulate(Experiment(neighbors=3, loss=0.5, seconds=30, policy="verify-all"))
    assert result["wait_ms"]["p50"] == 4 and accepted_share(result) == 1
    assert result["received"] == pytest.approx(450, rel=0.15)


def test_verify_all_falls_ever_further_behind():
    short, long = (simulate(replace(SMALL, policy="verify-all", seconds=s)) for s in (1, 3))
    assert long["queued"] > 2.3 * short["queued"] > 0


def test_the_harness_notices_a_receiver_that_accepts_forgeries(monkeypatch):
    monkeypatch.setattr(Beacon, "signed", lambda _: True)
    monkeypatch.setattr(Beacon, "certified_by", lambda *_: True)
    assert simulate(Experiment(neighbors=2, attackers=1, seconds=0.5))["forged_accepted"] > 0


@pytest.mark.parametrize(
    ("case", "ratio"),
    [({}, 0.95), ({"attackers": 4}, 0.8), ({"attackers": 4, "loss": 0.6, "hints": 2}, 0.5)],
)
def test_triage_beats_the_paper_away_from_the_published_settings(case, ratio):
    ours, theirs = (simulate(replace(SMALL, policy=p, seed=7, **case)) for p in ("triage", "paper"))
    assert ours["wait_ms"]["mean"] < ratio * theirs["wait_ms"]["mean"]
    assert accepted_share(ours) >= 0.97 and ours["discovered"] == 20


def test_on_the_highway_vehicles_keep_meeting_and_finding_each_other():
    result = simulate(Experiment(scenario="highway", neighbors=12, seconds=4))
    assert result["mean_neighbors"] == pytest.approx(12, rel=0.4)
    assert result["found_within_1s"] > 0.97 and accepted_share(result) > 0.97


def test_usage():
    assert_refused(obud("sim", "trace"), 2, "FILE")
    assert_refused(obud("sim", "static", "--loss", "0,2"), 2, "decimal point")
    assert "triage" in obud("sim", "static", "--neighbors", 2, "--seconds", 1, "--loss", 1).stdout


@pytest.mark.parametrize("scenario", ["static", "highway"])
def test_a_hard_stop_waits_two_checks_under_triage_and_like_the_rest_under_paper(scenario):
    stops = replace(SMALL, scenario=scenario, attackers=4, braking=6, seconds=5)
    ours, theirs = (simulate(replace(stops, policy=p))["urgent"] for p in ("triage", "paper"))
    assert ours["accepted"] == ours["received"] > 10
    assert ours["wait_ms"]["mean"] < 2 * stops.verify_ms < theirs["wait_ms"]["mean"] / 2


def test_clock_errors_cost_the_mac_route_and_nothing_else():
    plan = replace(SMALL, attackers=2, attack="mixed", policy="paper")
    exact, off, far_off = (simulate(replace(plan, clock_error_ms=e)) for e in (0, 300, 3000))
    assert off["accepted"]["mac"] < exact["accepted"]["mac"] / 2 and off["discovered"] == 20
    assert off["forged_accepted"] == off["honest_accused"] == 0
    assert off["received"] == pytest.approx(exact["received"], rel=0.1)
    assert far_off["discovered"] < 15


@pytest.mark.parametrize("error_ms", [0, 200])
def test_each_new_pseudonym_must_be_found_anew(error_ms):
    result = simulate(Experiment(neighbors=5, seconds=5, lifetime=2, clock_error_ms=error_ms))
    assert result["discovered"] == result["neighbors"] == 15 and accepted_share(result) == 1


@pytest.mark.parametrize("policy", ["triage", "paper"])
def test_sixty_neighbors_are_all_found_within_a_second_under_flood(policy):
    result = simulate(Experiment(policy=policy, attackers=4, seconds=1, seed=11))
    assert result["discovered"] == 60 and result["all_found_s"] <= 1


def test_every_vehicle_starts_as_a_stranger():
    """So each one's first accepted beacon has waited for two checks."""
    result = simulate(Experiment(neighbors=5, verify_ms=10, seconds=1, loss=0))
    assert result["discovered"] == 5 and min(result["discovery_curve_s"]) >= 0.02

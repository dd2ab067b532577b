"""The full simulation is the judge of the crowd. `make crowd-bench` compares them at full size."""

import json
from dataclasses import replace

import pytest

from obud.lab.sim.crowd import HintModel
from obud.lab.sim.engine import Simulation, simulate
from obud.lab.sim.experiment import Experiment
from obud.lab.tally import accepted_share
from tests.support.live import obud

# Half the paper's density and half of its verifier.
HALF = Experiment(neighbors=30, verify_ms=8, rate=125, seconds=4, seed=5, policy="paper")


@pytest.mark.parametrize("attackers", [0, 4])
def test_its_hints_are_worth_what_real_receivers_hints_are(attackers, monkeypatch):
    plan = replace(HALF, attackers=attackers)
    full, quick = simulate(plan), simulate(replace(plan, crowd=True))
    assert quick["wait_ms"]["mean"] == pytest.approx(full["wait_ms"]["mean"], rel=0.2)
    assert quick["accepted"]["hint"] == pytest.approx(full["accepted"]["hint"], rel=0.25)
    assert accepted_share(quick) == pytest.approx(accepted_share(full), abs=0.02)
    assert quick["approximate"] and "approximate" not in full
    monkeypatch.setattr(HintModel, "hints", lambda *_: [])
    assert simulate(replace(plan, crowd=True))["wait_ms"]["mean"] > 1.2 * full["wait_ms"]["mean"]


def test_only_the_counted_vehicle_receives_and_only_those_in_earshot_make_datagrams():
    def run(attack):
        simulation = Simulation(replace(HALF, crowd=True, seconds=1, attackers=2, attack=attack))
        assert simulation.run()["forged_accepted"] == 0
        vehicles = simulation.world.vehicles
        assert sum(each.receiver.snapshot().received > 0 for each in vehicles) == 1
        return sum(each.schedule.sender.last_used > 0 for each in vehicles)

    assert 31 == run("random") < run("masquerade") < run("ghosts") <= 121


def test_on_the_highway_a_vehicle_leaves_the_crowd_in_time_to_be_counted():
    plan = Experiment(scenario="highway", neighbors=12, seconds=8)
    full, quick = simulate(plan), simulate(replace(plan, crowd=True))
    assert quick["received"] == pytest.approx(full["received"], rel=0.03)
    assert quick["wait_ms"]["mean"] == pytest.approx(full["wait_ms"]["mean"], abs=0.5)
    assert quick["found_within_1s"] > 0.97 and accepted_share(quick) > 0.99


def test_stops_liars_and_new_pseudonyms_reach_the_centre_from_a_crowd():
    plan = Experiment(crowd=True, neighbors=8, seconds=6, gps=10, braking=10, lifetime=3)
    result = simulate(plan)
    assert result["stops"]["told"]["known"] > 0 and result["discovered"] == 16
    liar = simulate(replace(plan, lifetime=None, attackers=1, attack="fake-signature"))
    assert liar["insiders"]["distrusting"] == 1 and liar["honest_accused"] == 0


def test_each_result_says_that_it_is_an_approximation(tmp_path):
    small = ("static", "--neighbors", 3, "--seconds", 1, "--crowd")
    assert "approximation" in obud("sim", *small).stdout
    assert json.loads(obud("sim", *small, "--json").stdout)["approximate"] is True
    assert "approximation" in obud("sweep", *small, "--seeds", 1, "--out", tmp_path).stderr
    assert "approximate" in (tmp_path / "sweep-means.csv").read_text()

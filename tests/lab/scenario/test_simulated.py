"""Scenarios on virtual time."""

import asyncio
import shutil

import pytest

from obud.lab.scenario import file
from obud.lab.scenario.cast import Simulated
from obud.lab.scenario.director import Director
from obud.lab.scenario.road import Road
from obud.lab.tally import accepted_share
from obud.protocol.wire.beacon import Beacon
from obud.research import simulate
from tests.support.live import ROOT
from tests.support.scenarios import CALM, lab, scenario

FLOOD = '[[phase]]\nname = "{}"\nseconds = {}\nattackers = 2\nattack = "{}"\n'


def results(path, crowd=False):
    found = file.read(path, print)
    director = Director(found, Road(found, print), Simulated(), crowd)
    asyncio.run(director.run(lambda _: None))
    return {(each["group"], each["phase"]): each for each in director.results()}


def test_each_group_is_scored_in_each_phase_and_a_seed_repeats(tmp_path):
    path = scenario(tmp_path, "neighbors = 4", radio="loss = 0")
    first, again, other = (lab(path, "--simulate", "--seed", seed) for seed in (1, 1, 2))
    assert first == again and first["results"] != other["results"]
    assert len(first["results"]) == 4 and not first["crowd"]
    for row in first["results"]:
        assert row["mean_neighbors"] == 4 and row["received"] == 3 * 10 * 4 * row["vehicles"]
        assert row["discovered"] == row["neighbors"] == 4 * row["vehicles"]
        assert accepted_share(row) == 1 and row["forged_accepted"] == 0 and not row["too_slow"]
    waits = {key: first[key]["wait_ms"]["mean"] for key in first if isinstance(key, tuple)}
    assert waits["theirs", "flood"] > 5 * waits["theirs", "calm"] > 5 * waits["ours", "flood"]
    assert first["ours", "flood"]["queued"] > 100 > first["ours", "calm"]["queued"]


def test_one_vehicle_at_the_centre_scores_as_in_obud_sim(tmp_path):
    group = '[[group]]\nname = "a"\npolicy = "paper"\nverify_ms = 12'
    path = scenario(tmp_path, "neighbors = 20", group, CALM.format(8), "burst = 0.5")
    [ours] = results(path, crowd=True).values()
    terms = {"neighbors": 20, "verify_ms": 12, "seconds": 8, "seed": 3, "burst": 0.5}
    theirs = simulate(policy="paper", crowd=True, **terms).summary
    assert ours["received"] == pytest.approx(theirs["received"], rel=0.05)
    assert ours["wait_ms"]["mean"] == pytest.approx(theirs["wait_ms"]["mean"], rel=0.15)
    ages = [each["awareness"]["age_ms"]["mean"] for each in (ours, theirs)]
    assert ages[0] == pytest.approx(ages[1], rel=0.25)


def test_a_forgery_that_is_accepted_is_counted_but_a_relayed_copy_is_none(tmp_path, monkeypatch):
    path = scenario(tmp_path, "neighbors = 4", phases=FLOOD.format("a", 2, "relay"))
    assert results(path, crowd=True)["ours", "a"]["forged_accepted"] == 0
    monkeypatch.setattr(Beacon, "signed", lambda _: True)
    monkeypatch.setattr(Beacon, "certified_by", lambda *_: True)
    path = scenario(tmp_path, "neighbors = 4", phases=FLOOD.format("a", 1, "random"))
    assert results(path, crowd=True)["theirs", "a"]["forged_accepted"] > 50


def test_an_insider_is_caught_and_nobody_honest_is_blamed(tmp_path):
    phases = CALM.format(1) + FLOOD.format("lies", 5, "false-seal")
    row = results(scenario(tmp_path, "neighbors = 4", phases=phases), True)["ours", "lies"]
    assert row["retracted"] == row["forged_accepted"] > 0 and row["honest_accused"] == 0


def test_attackers_reach_only_those_in_their_range(tmp_path):
    groups = (
        '[[group]]\nname = "near"\nposition = "50,8"\n[[group]]\nname = "far"\nposition = "50.01,8"'
    )
    found = results(scenario(tmp_path, "neighbors = 0", groups, FLOOD.format("a", 2, "random")))
    assert found["near", "a"]["queued"] > 100 and found["far", "a"]["queued"] == 0
    assert found["near", "a"]["received"] == 0


def test_a_users_policy_and_attack_may_lie_beside_the_file(tmp_path):
    for name in ("nearest_first.py", "shadow.py"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    group = '[[group]]\nname = "mine"\npolicy = "nearest_first:NearestFirst"'
    path = scenario(tmp_path, "neighbors = 3", group, FLOOD.format("a", 1, "shadow:Shadow"))
    row = lab(path, "--simulate")["mine", "a"]
    assert (row["policy"], row["attack"]) == ("nearest_first:NearestFirst", "shadow:Shadow")
    assert row["discovered"] == 3


def test_a_group_that_only_listens_is_heard_by_nobody(tmp_path):
    groups = '[[group]]\nname = "mute"\nbeacon_hz = 0\n[[group]]\nname = "slow"\nbeacon_hz = 2'
    found = results(scenario(tmp_path, "neighbors = 0", groups, CALM.format(3), "loss = 0"))
    assert (found["mute", "calm"]["received"], found["slow", "calm"]["received"]) == (6, 0)

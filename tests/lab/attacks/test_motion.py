"""The insiders that lie about their motion, and the score of doubt against them."""

from dataclasses import replace
from random import Random

import pytest

from obud.base.units import SECOND
from obud.lab.attacks import mount
from obud.lab.attacks.base import Kit
from obud.lab.attacks.motion import MOTION_LIARS
from obud.lab.sim.engine import Simulation, simulate
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.scoring.doubts import DoubtScore, FirstLies
from obud.protocol.constants import SLOT
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status
from tests.support.air import START, credential
from tests.support.live import obud
from tests.support.scenarios import lab, scenario

SMALL = Experiment(neighbors=2, range_m=100, attackers=6, rate=20, seconds=15)
TRUE = Status(59, 18, 20, 90, 2)


def told(name, seed=0, true=TRUE):
    liar = mount(name, Kit(Random(seed), credential_at=lambda _: None))
    return [liar.falsified(true) for _ in range(300)]


def assert_spans(offsets, least, greatest):
    sizes, step = sorted(map(abs, offsets)), (greatest - least) / 10
    assert least <= sizes[0] < least + step and greatest - step < sizes[-1] <= greatest
    assert min(offsets) < 0 < max(offsets)


def test_the_lies_have_the_sizes_of_nextgens_generator():
    for offsets in zip(*map(TRUE.offset_to, told("random-position")), strict=True):
        assert_spans(offsets, 20, 70)
    assert_spans([each.speed_mps - 20 for each in told("random-speed")], 1, 7)
    constant = [set(told("speed-offset", seed)) for seed in range(60)]
    assert_spans([each.speed_mps - 20 for [each] in constant], 1, 7)
    assert set(told("zero-speed")) == {TRUE._replace(speed_mps=0)}
    assert set(told("reversed-heading")) == {TRUE._replace(heading_deg=270)}


def test_at_a_standstill_some_lies_are_none_and_no_speed_is_negative():
    standing = TRUE._replace(speed_mps=0.5)
    assert {*told("zero-speed", 0, standing), *told("reversed-heading", 0, standing)} == {standing}
    assert min(each.speed_mps for each in told("random-speed", 0, TRUE._replace(speed_mps=3))) == 0


def test_on_the_wire_a_liar_drives_north_from_its_position():
    ours = credential("liar")
    liar = mount(
        "zero-speed", Kit(Random(1), status=Status(-30, 140), credential_at=lambda _: ours)
    )
    first, *_, last = (Beacon(liar.forge(START + n * SLOT)) for n in range(1, 42))
    assert first.status.distance_m(Status(-30, 140)) < 10 and liar.motion_is_false
    assert first.status.offset_to(last.status) == pytest.approx((0, 100), abs=10)


@pytest.mark.parametrize("attack", MOTION_LIARS)
@pytest.mark.parametrize("gps", [10, 1])
def test_each_lie_is_told_from_honest_beacons(attack, gps):
    result = simulate(replace(SMALL, attack=attack, gps=gps, braking=10, seed=gps))
    score = result["doubt"]
    assert score["f1"] >= 0.95 and score["honest_doubted"] == 0
    assert min(score["honest"], score["lies"]) > 500
    assert result["insiders"]["distrusting"] == result["forged_accepted"] == 0


def test_a_liars_beacons_are_lost_like_others():
    plan = replace(SMALL, attack="zero-speed", seconds=5)
    all_heard, half = (simulate(replace(plan, loss=loss))["doubt"]["lies"] for loss in (0, 0.5))
    assert half / all_heard == pytest.approx(0.5, abs=0.08)


def test_on_a_road_a_liar_drives_with_the_traffic():
    plan = replace(SMALL, scenario="highway", attack="reversed-heading", attackers=1, seconds=4)
    simulation = Simulation(plan)
    assert simulation.run()["doubt"]["f1"] > 0.95
    [liar] = simulation.world.attackers
    east, north, speed, _ = liar.attack.kit.way(simulation.world.end)
    assert speed >= 25 and liar.point == pytest.approx((east, north), abs=speed)


@pytest.mark.parametrize("scenario", ["static", "highway"])
@pytest.mark.parametrize("gps", [None, 10, 1])
def test_no_simulated_hard_stop_is_doubted(scenario, gps):
    plan = replace(SMALL, scenario=scenario, gps=gps, attackers=0, braking=15, seconds=10)
    score = simulate(plan)["doubt"]
    assert score["honest"] > 500 and score["honest_doubted"] == 0 and score["f1"] is None


def test_an_insider_that_only_cries_wolf_is_not_doubted():
    simulation = Simulation(replace(SMALL, attack="urgent-insider", attackers=2))
    simulation.run()
    [me] = [each.receiver for each in simulation.world.vehicles if each.measured]
    assert sum(each.urgent for each in me.sightings()) == 2
    assert not any(me.snapshot().doubted.values())


def test_the_score_is_by_the_usual_formulas_and_counts_the_first_second_apart():
    score, first = DoubtScore(), FirstLies()
    for tenth in range(20):
        score.lie(tenth >= 14 or tenth == 0, first.is_early("a", tenth * SECOND // 10))
    for number in range(100):
        score.honest(number < 2)
    assert first.is_early("b", 5 * SECOND)
    assert score.result() == {
        "honest": 100,
        "honest_doubted": 2,
        "lies": 10,
        "lies_doubted": 6,
        "precision": 0.75,
        "recall": 0.6,
        "f1": 0.66667,
        "first_second_recall": 0.1,
    }


def test_the_simulator_says_it_in_words():
    flags = "--neighbors", 2, "--attackers", 1, "--attack", "zero-speed", "--seconds", 3
    assert "precision 1.000, recall 1.000" in obud("sim", "static", *flags).stdout


@pytest.mark.parametrize("kind", ["static", "highway"])
def test_a_scenario_scores_each_group_and_phase(tmp_path, kind):
    phases = '[[phase]]\nname = "calm"\nseconds = 3\n[[phase]]\nname = "liars"\nseconds = 4\n'
    phases += 'attackers = 2\nattack = "reversed-heading"\nrate = 20\n'
    path = scenario(tmp_path, f'kind = "{kind}"\nneighbors = 2', phases=phases)
    outcome = lab(path, "--simulate")
    for group in ("ours", "theirs"):
        calm, liars = (outcome[group, phase]["doubt"] for phase in ("calm", "liars"))
        assert calm["honest"] > 30 and calm["honest_doubted"] == calm["lies"] == 0
        assert liars["lies"] > 30 and liars["f1"] == 1
    assert "ours, liars: 0 of" in (tmp_path / "out/index.html").read_text()
    assert "doubt" in (tmp_path / "out/results.csv").read_text().partition("\n")[0]

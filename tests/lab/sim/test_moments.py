"""Pile-ups, strangers, changes of pseudonym and awareness, in a small, slow crowd."""

from dataclasses import replace

import pytest

from obud.lab.sim.engine import simulate
from obud.lab.sim.experiment import Experiment

SMALL = Experiment(neighbors=12, range_m=100, verify_ms=12, gps=10, jitter_ms=1, seconds=5)


def beside_paper(moment, **changes):
    plans = (replace(SMALL, policy=policy, **changes) for policy in ("triage", "paper"))
    return [simulate(plan)["moments"][moment] for plan in plans]


def test_a_pile_up_waits_less_than_under_paper_and_hides_no_newcomer():
    ours, papers = beside_paper("pileup", pileup=8, newcomers=3)
    assert ours["accepted"] > 100 and ours["wait_ms"]["mean"] < papers["wait_ms"]["mean"]
    found = simulate(replace(SMALL, pileup=8, newcomers=3))["moments"]["newcomers"]
    assert found["found"] == 3 and found["mean_s"] < 0.3


@pytest.mark.parametrize(
    ("moment", "changes"),
    [
        ("strangers_denm", {"newcomers": 6, "denms": True}),
        ("stop_at_change", {"lifetime": 2, "braking": 10, "seconds": 7}),
    ],
)
def test_a_strangers_emergency_waits_for_little_more_than_its_two_checks(moment, changes):
    ours, papers = beside_paper(moment, attackers=4, rate=50, **changes)
    assert ours["accepted"] == ours["received"] >= 3
    assert ours["wait_ms"]["mean"] < 4 * SMALL.verify_ms < papers["wait_ms"]["mean"]


def test_awareness_shows_the_loss_that_a_mean_wait_hides():
    clear, lossy = (simulate(replace(SMALL, verify_ms=1, loss=loss)) for loss in (0, 0.6))
    assert lossy["wait_ms"]["mean"] < 1.5
    assert 30 < clear["awareness"]["age_ms"]["mean"] < 75  # Half a slot, give or take the phases.
    assert 150 < lossy["awareness"]["age_ms"]["mean"] < 260  # And 1.5 lost slots.
    assert lossy["awareness"]["error_m"]["mean"] > clear["awareness"]["error_m"]["mean"] > 0
    assert lossy["awareness"]["unknown_share"] > clear["awareness"]["unknown_share"]

"""Each attack, in the simulator and on the wire."""

from dataclasses import replace

import pytest

from obud.lab.attacks.insiders import PROTOCOL_LIARS
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.lab.sim.engine import Simulation, simulate
from obud.lab.sim.experiment import Experiment
from obud.lab.tally import accepted_share
from tests.support.live import assert_refused, obud

SMALL = Experiment(neighbors=10, verify_ms=20, attackers=4, rate=50, seconds=3)
ON_TRUE_ALERTS = "copied-tokens", "alert-replay"

# What each attack must make the receiver do, or it is not the attack that it claims to be.
MARKS = {
    "random": {"bad_certificate"},
    "stolen-cert": {"bad_key"},
    "masquerade": {"bad_mac", "bad_signature"},
    "mimic": {"bad_mac", "bad_signature"},
    "urgent": {"bad_mac", "bad_signature"},
    "linked": {"bad_certificate"},
    "linked-stolen": {"bad_key"},
    "replay": {"duplicate"},
    "malformed": {"malformed", "oversize", "unknown_version"},
    "mixed": {"bad_certificate", "bad_key", "duplicate", "malformed"},
    "relay": {"duplicate"},
    "false-calm": {"duplicate"},
    "urgent-stranger": {"bad_certificate"},
    "early": {"future", "bad_certificate"},
    "early-stolen": {"future", "bad_key"},
    "ghosts": {"bad_mac", "bad_signature"},
    "ghost-alarms": {"bad_mac", "bad_signature"},
    "late-copies": {"duplicate"},
    "false-alerts": {"bad_token", "bad_certificate"},
    "copied-tokens": {"bad_token"},
    "alert-replay": {"duplicate"},
}


@pytest.mark.parametrize("attack", OUTSIDERS)
def test_no_outsider_gets_a_forgery_accepted_or_anyone_accused(attack):
    simulation = Simulation(replace(SMALL, attack=attack, braking=10 * (attack in ON_TRUE_ALERTS)))
    result = simulation.run()
    assert result["forged_accepted"] == result["honest_accused"] == 0
    assert accepted_share(result) >= 0.97 and result["discovered"] == 10
    [centre] = [vehicle for vehicle in simulation.world.vehicles if vehicle.watched]
    assert MARKS[attack] <= {
        reason for reason, count in centre.receiver.snapshot().dropped.items() if count
    }


@pytest.mark.parametrize("attack", ["false-hint", "fake-signature", "false-seal"])
def test_an_insider_fools_some_but_none_for_long(attack):
    # Where honest cars send forecasts, the verifier has time to catch the first two at once.
    plan = replace(SMALL, attack=attack, attackers=1, rate=250, forecasts=attack == "false-seal")
    result = simulate(replace(plan, seconds=9, neighbors=16))
    assert result["insiders"]["fooled"] > 0 == result["insiders"]["still_fooled"]
    # Only a neighbor's last 32 beacons are kept, and this slow verifier can take longer.
    assert result["insiders"]["retracted"] >= 0.95 * result["forged_accepted"]
    assert result["honest_accused"] == 0


def test_a_sealed_lie_fools_nobody_for_long():
    plan = replace(SMALL, attack="sealed-lie", attackers=1, rate=250, seconds=9, neighbors=16)
    result = simulate(plan)
    assert result["insiders"]["fooled"] > 0 == result["insiders"]["still_fooled"]
    assert result["insiders"]["retracted"] >= 0.95 * result["forged_accepted"]
    assert result["honest_accused"] == 0


@pytest.mark.parametrize("attack", PROTOCOL_LIARS)
def test_signed_only_accepts_no_insiders_lie(attack):
    experiment = replace(SMALL, attack=attack, attackers=1, rate=250, policy="signed-only")
    result = simulate(experiment)
    assert result["forged_accepted"] == 0 and result["discovered"] == 10


@pytest.mark.parametrize("attack", ["relay", "false-calm", "mimic", "replay", "mixed"])
def test_no_attack_on_forecasts_gets_false_content_accepted_or_a_true_one_retracted(attack):
    result = simulate(replace(SMALL, attack=attack, gps=10, braking=10, verify_ms=4, rate=100))
    assert result["forged_accepted"] == result["honest_accused"] == result["retracted"] == 0
    assert result["forecast"] > result["received"] / 2 and accepted_share(result) >= 0.99
    assert result["relayed"] > 0 or attack != "relay"


def test_an_insider_needs_credentials():
    assert_refused(obud("flood", "--attack", "false-hint"), 2, "--credentials")

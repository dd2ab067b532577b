"""The rules of motion: what breaks them, and what honest senders do that must not."""

from random import Random

import pytest

from obud.base.units import SECOND
from obud.protocol.doubt import LASTS, MotionCheck
from obud.protocol.reasons import Doubt
from obud.protocol.wire.status import Status
from tests.support.air import START
from tests.support.driving import driven, heard, moved, on_the_air, thinned, warned_at

CRUISE = thinned(driven(12, 25), 10)


def doubts(statuses, loss=0.0, seed=0):
    """By time, in tenths of a second."""
    check, rng = MotionCheck(), Random(seed)
    kept = (each for each in statuses if rng.random() >= loss)
    return {round(t * 10): check.take(START + round(t * SECOND), s.rounded()) for t, s in kept}


def lying(lie, since_s=3.0, until_s=99.0, drive=CRUISE, **stated):
    rng = Random(1)
    told = [(t, lie(s, rng) if since_s <= t < until_s else s) for t, s in drive]
    return [(t, status._replace(**stated)) for t, status in told]


def either(rng, low, high):
    return rng.choice((-1, 1)) * rng.uniform(low, high)


def faster(mps):
    return lambda status, _: status._replace(speed_mps=status.speed_mps + mps)


def turned(degrees):
    return lambda status, _: status._replace(heading_deg=status.heading_deg + degrees)


def scattered(status, rng):
    return moved(status, either(rng, 20, 70), either(rng, 20, 70))


def jittery(status, rng):
    return status._replace(speed_mps=status.speed_mps + either(rng, 1, 7))


def twins(status, rng):
    """Two boards with one identity. In each slot, either may be the first."""
    return moved(status, 40, -20) if rng.random() < 0.3 else status


LIES = {
    "random position": (scattered, Doubt.POSITION, 0.1),
    "two boards": (twins, Doubt.POSITION, 1),
    "frozen fix": (lambda *_: CRUISE[30][1], Doubt.POSITION, 3.1),
    "too fast": (faster(4), Doubt.SPEED, 1.3),
    "too slow": (faster(-4), Doubt.SPEED, 1.3),
    "random speed": (jittery, Doubt.SPEED, 1.2),
    "zero speed": (faster(-25), Doubt.SPEED, 0),
    "reversed heading": (turned(180), Doubt.HEADING, 0.5),
    "sideways heading": (turned(90), Doubt.HEADING, 1),
}


@pytest.mark.parametrize("name", LIES)
@pytest.mark.parametrize("accuracy_m", [None, 0.0, 2.0, 655.0])
def test_a_lie_is_doubted_soon_for_its_reason_whatever_accuracy_it_states(name, accuracy_m):
    lie, reason, within_s = LIES[name]
    found = doubts(lying(lie, accuracy_m=accuracy_m))
    assert {doubt for tenth, doubt in found.items() if tenth < 30} == {None}
    assert {doubt for tenth, doubt in found.items() if tenth >= 30 + 10 * within_s} == {reason}


@pytest.mark.parametrize("name", LIES)
def test_doubt_ends_by_itself(name):
    found = doubts(lying(LIES[name][0], 1, 4))
    assert found[39] and not any(found[tenth] for tenth in range(50 + 10 * LASTS // SECOND, 120))


@pytest.mark.parametrize("offset_mps", [-1.1, 1.1])
def test_the_least_offset_shows_within_seconds(offset_mps):
    assert doubts(lying(faster(offset_mps), 0), loss=0.2).popitem()[1] is Doubt.SPEED


def test_a_bend_does_not_excuse_a_false_speed():
    bend = thinned(driven(20, 10, turning=lambda _: 1.5), 10)
    assert doubts(lying(faster(1.5), 0, drive=bend)).popitem()[1] is Doubt.SPEED


@pytest.mark.parametrize(
    ("name", "left_out"),
    [
        ("random position", ["speed_mps", "heading_deg"]),
        ("too fast", ["heading_deg"]),
        ("zero speed", ["heading_deg"]),
        ("frozen fix", ["heading_deg"]),
        ("random speed", ["lat", "lon"]),
    ],
)
def test_leaving_a_field_out_does_not_hide_a_lie_in_another(name, left_out):
    def worse(status, rng):
        status = LIES[name][0](status, rng)
        return faster(3)(status, rng) if name == "too fast" else status

    drive = thinned(driven(30, 25), 10)
    assert any(doubts(lying(worse, drive=drive, **dict.fromkeys(left_out))).values())


def test_a_lie_that_is_consistent_passes():
    assert not any(doubts(lying(lambda status, _: moved(status, 50, 50), 0)).values())


def test_what_comes_out_of_order_is_not_judged_and_a_silence_is_not_bridged():
    far = moved(CRUISE[0][1], 5000, 0)
    assert not any(doubts([*CRUISE[:30], (1.05, far), *CRUISE[30:]]).values())
    assert not any(doubts([*CRUISE[:30], (6.0, far)]).values())
    assert doubts([*CRUISE[:30], (5.8, far)])[58] is Doubt.POSITION


def test_no_status_breaks_the_check():
    rng, check = Random(1), MotionCheck()
    extremes = ((-90, 0, 90), (-180, 0, 180), (0, 0.01, 655.35), (0, 180, 359.99), (0, 655.35))
    time, found = START, set()
    for _ in range(5000):
        time += rng.choice((1, 100_000, SECOND, 4 * SECOND))
        found.add(check.take(time, Status(*(rng.choice((None, *each)) for each in extremes))))
    assert found > {None, Doubt.POSITION}


def wild(seed):
    """A drive that brakes, speeds up and corners as hard as road cars can."""
    rng = Random(seed)
    moves = [(rng.choice((-9, -3, 0, 2.8, 5)), rng.choice((-6, 0, 0, 3))) for _ in range(15)]
    along, across = (lambda t, axis=axis: moves[int(t / 2)][axis] for axis in (0, 1))
    return driven(30, rng.uniform(5, 35), along, across, rng.choice((None, 0.5, 2.0)))


@pytest.mark.parametrize("hz", [10, 4, 1])
@pytest.mark.parametrize("seed", range(6))
def test_no_choice_of_an_honest_senders_beacons_brings_doubt(hz, seed):
    beacons = on_the_air(thinned(wild(seed), hz), seed)
    statuses = sorted(((each.time - START) / SECOND, each.status) for each in beacons)
    for loss in (0, 0.2, 0.6, 0.9, 0.95):
        assert not any(doubts(statuses, loss, seed).values())
    for step in (2, 10, 25):
        assert not any(doubts(statuses[::step]).values())


@pytest.mark.parametrize("hz", [10, 2, 1])
def test_a_position_that_an_application_sets_now_and_then_is_no_contradiction(hz):
    fixes = thinned(wild(1), hz)
    held = [(n / 10 + 0.05, fixes[int((n / 10 + 0.05) * hz)][1]) for n in range(290)]
    for seed in range(5):
        assert not any(doubts(held, 0.2, seed).values())


def test_noise_is_allowed_as_far_as_the_stated_accuracy_goes():
    def noisy(status, rng):
        return moved(status, rng.gauss(0, 4), rng.gauss(0, 4))

    drive = thinned(driven(30, 3), 10)
    assert not any(doubts(lying(noisy, 0, drive=drive, accuracy_m=10)).values())
    assert any(doubts(lying(noisy, 0, drive=drive, accuracy_m=0.5)).values())


def test_a_poor_fix_may_wander_while_its_car_stands():
    standing = thinned(driven(30, 0), 10)
    wandering = [(t, moved(status, 0.5 * t, 0.8 * t)) for t, status in standing]
    assert not any(doubts(lying(faster(0), drive=wandering, accuracy_m=10)).values())
    assert any(doubts(lying(faster(0), drive=wandering, accuracy_m=1)).values())


def test_a_poor_fix_may_jump_as_it_becomes_good():
    poor = lying(lambda status, _: moved(status, 15, -9), 0, accuracy_m=10)
    assert not any(doubts([*poor[:50], *lying(faster(0), accuracy_m=1)[50:]]).values())


def test_noise_is_no_speed_where_the_heading_is_unknown():
    def noisy(status, rng):
        return moved(status, rng.gauss(0, 0.7), rng.gauss(0, 0.7))

    drive = thinned(driven(30, 3), 10)
    assert not any(doubts(lying(noisy, 0, drive=drive, heading_deg=None)).values())


def test_a_car_may_brake_and_recover_between_two_beacons_that_we_get():
    drive = driven(30, 12, lambda t: -9 if t % 3 < 1 else 4.5, accuracy_m=0.5)
    assert not any(doubts(thinned(drive, 1 / 3)).values())


def test_a_heading_may_be_a_little_off_and_a_speed_noisy():
    assert not any(doubts(lying(turned(9), 0)).values())
    noisy = [(t, faster(0.85 * (-1) ** n)(each, None)) for n, (t, each) in enumerate(CRUISE)]
    assert not any(doubts(noisy).values())


def test_all_of_a_forecasts_tolerance_is_allowed():
    for speed_mps in (0.5, 25):
        drive = thinned(driven(20, speed_mps, accuracy_m=0), 10)
        sides = [(t, s, 1 if int(t) % 4 < 2 else -1) for t, s in drive]
        told = [(t, faster(0.3)(s.after(side * 0.5 / speed_mps), None)) for t, s, side in sides]
        assert not any(doubts(told).values())


@pytest.mark.parametrize("speed_mps", [10, 25, 45])
@pytest.mark.parametrize("scale", [0.98, 1.02])
def test_a_wheels_sensor_may_be_a_little_off(speed_mps, scale):
    drive = thinned(driven(60, speed_mps), 10)
    assert not any(doubts(lying(faster(speed_mps * (scale - 1)), 0, drive=drive)).values())


@pytest.mark.parametrize("source", ["10 Hz", "1 Hz", "bus and 1 Hz"])
@pytest.mark.parametrize("braking_mps2", [6, 11])
@pytest.mark.parametrize("speed_mps", [14, 35])
def test_no_honest_hard_stop_loses_its_warning(source, braking_mps2, speed_mps):
    for seed in range(3):
        start_s = 3 + seed / 3
        drive = driven(11, speed_mps, lambda t, start_s=start_s: -braking_mps2 * (t > start_s))
        speeds = [(t, status.speed_mps) for t, status in drive[::2] if "bus" in source]
        fixes = thinned(drive, 10 if source == "10 Hz" else 1)
        told = heard(on_the_air(fixes, seed, speeds, delay_s=0.2), 0.2, seed)
        [warned_s] = warned_at(told)
        assert start_s < warned_s < start_s + 2 and not any(each.doubt for each in told)


def test_a_crash_warns_once_its_position_shows_it_but_a_false_standstill_does_not():
    wreck = CRUISE[30][1]._replace(speed_mps=0.0)
    crash = heard(on_the_air(lying(lambda *_: wreck), 1))
    [warned_s] = warned_at(crash)
    assert 3 < warned_s < 3.4 and not crash[-1].doubt
    rolling = heard(on_the_air(lying(faster(-25), accuracy_m=655), 1))
    assert warned_at(rolling, heeding_doubt=False) and not warned_at(rolling)

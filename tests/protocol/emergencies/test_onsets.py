from random import Random

import pytest

from obud.base.units import SECOND
from obud.protocol.emergencies.onsets import Onsets
from obud.protocol.reasons import Cause
from obud.protocol.wire.status import Status


def onsets(speed_at, hz, seconds=10, heading_at=lambda _: 0.0):
    finder, times = Onsets(), [n / hz for n in range(seconds * hz)]
    statuses = ((t, Status(59, 18, speed_at(t), heading_at(t))) for t in times)
    return [(t, cause) for t, each in statuses if (cause := finder.take(round(t * SECOND), each))]


@pytest.mark.parametrize(("hz", "within_s"), [(1, 1), (4, 0.25), (10, 0.2), (25, 0.16)])
def test_a_hard_stop_begins_once_and_soon(hz, within_s):
    [(at, cause)] = onsets(lambda t: max(30 - 6 * max(t - 2, 0), 0), hz)
    assert cause is Cause.BRAKING and 2 < at <= 2 + within_s + 1e-9


@pytest.mark.parametrize("hz", [1, 4, 10, 25])
@pytest.mark.parametrize("mps2", [0.5, 2.6, -6])
def test_ordinary_braking_and_any_speeding_up_are_no_stop(hz, mps2):
    rng = Random(hz)
    assert not onsets(lambda t: 30 - mps2 * t + rng.uniform(-0.15, 0.15), hz)


@pytest.mark.parametrize(("pause_s", "gain_mps2", "stops"), [(1, 0, 1), (3, 0, 2), (1, 2, 2)])
def test_a_second_stop_needs_a_pause_or_a_gain_of_speed(pause_s, gain_mps2, stops):
    def speed(t):
        first, between, second = t - 1, t - 2, t - 2 - pause_s
        lost = 6 * (min(max(first, 0), 1) + min(max(second, 0), 1))
        return 30 - lost + gain_mps2 * min(max(between, 0), pause_s)

    assert len(onsets(speed, 10)) == stops


def test_a_swerve_begins_once_and_a_heading_at_a_standstill_is_none():
    assert onsets(lambda _: 20, 10, heading_at=lambda t: 60 * min(max(t - 2, 0), 1)) == [
        (2.1, Cause.SWERVE)
    ]
    assert not onsets(lambda _: 0.05, 10, heading_at=lambda t: t * 1777 % 360)


def test_a_track_that_starts_again_elsewhere_is_no_stop():
    finder = Onsets()
    assert not finder.take(0, Status(59, 18, 30, 0))
    assert not finder.take(SECOND // 10, Status(59.1, 18, 0, 0))


@pytest.mark.parametrize(("speed", "cause"), [(19.5, None), (19.4, Cause.BRAKING)])
def test_a_step_in_an_exact_speed_is_a_stop_however_long_the_last_was_held(speed, cause):
    assert Onsets().take(SECOND, Status(speed_mps=speed), held=Status(speed_mps=20)) is cause

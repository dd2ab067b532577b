"""What a slow receiver's fixes become, by the time that beacons carry them."""

from itertools import pairwise

import pytest

from obud.protocol import motion
from obud.protocol.wire.status import Status
from obud.tracks.easing import Easing


def beacons(fix_at, hz, seconds=8):
    """The status in each slot, as the wire rounds it."""
    easing, fix, taken = Easing(), None, -1
    for slot in range(10 * seconds):
        now = slot / 10 + 0.037
        if (number := int(now * hz)) > taken:
            fix, taken = fix_at(number / hz), number
            easing.take(fix, number / hz, 1 / hz)
        sent = easing.applied(fix, now)
        yield sent._replace(speed_mps=round(sent.speed_mps, 2))


def urgent_steps(statuses):
    return sum(motion.departs(a, b, 0.1) for a, b in pairwise(statuses))


@pytest.mark.parametrize("hz", [0.5, 1, 2, 4, 10])
@pytest.mark.parametrize("mps2", [0.5, 1.5, 2.8])
def test_gentle_slowing_is_never_urgent_and_lags_by_an_interval(hz, mps2):
    sent = list(beacons(lambda t: Status(59, 18, 30 - mps2 * t, 0), hz))
    assert urgent_steps(sent) == 0
    assert sent[-1].speed_mps == pytest.approx(30 - mps2 * 7.9, abs=mps2 * (1 / hz + 0.1))


@pytest.mark.parametrize("hz", [1, 4])
def test_a_bend_is_no_swerve_even_across_north(hz):
    sent = list(beacons(lambda t: Status(59, 18, 20, (340 + 8 * t) % 360), hz))
    assert urgent_steps(sent) == 0 and sent[-1].heading_deg == pytest.approx(40, abs=9)


@pytest.mark.parametrize("hz", [1, 10])
def test_a_hard_stop_passes_at_once(hz):
    sent = list(beacons(lambda t: Status(59, 18, 30 - 6 * max(t - 2, 0), 0), hz, seconds=4))
    assert sent[30].speed_mps == 24 and urgent_steps(sent)

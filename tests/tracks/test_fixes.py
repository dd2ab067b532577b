from datetime import UTC, datetime
from statistics import fmean

import pytest

from obud.protocol.wire.status import UNKNOWN, Status, displaced
from obud.tracks.fixes import LEAST_LIFE_S, Fixes, status_of

FIX = {"mode": 3, "lat": 59.5, "lon": 18.25, "time": "t0", "device": "a"}
WALL = 1_797_854_400


def place(second):
    return displaced((59.5, 18.25), 0, 27 * second)


def report(second, **more):
    lat, lon = place(second)
    stamp = datetime.fromtimestamp(WALL + second, UTC).isoformat()
    return FIX | {"lat": lat, "lon": lon, "time": stamp} | more


@pytest.mark.parametrize("every_s", [1, 2, 5])
@pytest.mark.parametrize("motion", [{"speed": 27, "track": 0}, {"speed": 27}, {}])
@pytest.mark.parametrize("after", [None, {"mode": 0, "device": "a"}, {"device": "a"}])
def test_the_fix_is_carried_forward(every_s, motion, after):
    fixes, errors = Fixes(), []
    for second in range(0, 30, every_s):
        now = second + 0.18
        for each in filter(None, (report(second, **motion), after)):
            fixes.take(each, now, WALL + now)
        for moment in [now + step / 10 for step in range(10 * every_s) if second]:
            errors.append(fixes.at(moment).distance_m(Status(*place(moment))))
    assert fmean(errors) < 0.1 and fixes.at(now)[2:4] == pytest.approx((27, 0))
    assert fixes.at(now + 8) == UNKNOWN


def test_a_clock_that_is_far_off_moves_no_vehicle():
    fixes = Fixes()
    fixes.take(report(0, speed=27, track=0), 50, WALL - 8 * 3600)
    assert fixes.at(50.5).distance_m(Status(*place(0.5))) < 0.1


def test_a_standing_receivers_noise_gives_no_heading():
    fixes = Fixes()
    for second in (0, 1):
        fixes.take(report(second, lat=59.5 + second * 3e-6), second, WALL + second)
    assert fixes.at(1).heading_deg is None


def test_a_simulated_fix_is_not_sent_though_only_some_reports_say_so():
    fixes = Fixes()
    for second, more in enumerate([{"status": 8}, {}, {"status": 8}]):
        fixes.take(report(second, **more), second, WALL + second)
        assert fixes.at(second) == UNKNOWN and fixes.simulated(second)


def test_no_fix_blanks_the_position_at_once():
    fixes = Fixes()
    for each in (FIX, {"mode": 1, "device": "a"}):
        fixes.take(each, 0, WALL)
    assert fixes.at(0) == UNKNOWN


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"epx": 3, "epy": 4}, Status(59.5, 18.25, accuracy_m=5)),
        ({"epx": 3, "speed": "fast", "track": float("nan")}, Status(59.5, 18.25)),
        ({"lon": None, "speed": 2}, Status(speed_mps=2)),
        ({"lat": 0, "lon": 0.0}, UNKNOWN),
        ({"lat": 0}, Status(0, 18.25)),
        ({"mode": 1}, UNKNOWN),
    ],
)
def test_odd_reports(change, expected):
    assert status_of(FIX | change) == expected


def test_a_frozen_receiver_goes_stale_and_a_second_one_without_a_fix_is_ignored():
    fixes = Fixes()
    for each in (FIX | {"speed": 3}, FIX, {"mode": 1, "device": "b"}):
        fixes.take(each, 0, WALL)
    assert fixes.at(0) == Status(59.5, 18.25, 3)
    fixes.take(FIX, LEAST_LIFE_S, WALL)
    assert fixes.at(LEAST_LIFE_S) == UNKNOWN


@pytest.mark.parametrize("late_s", [0.2, 3, 20])
def test_a_late_fix_is_carried_forward_from_its_own_time(late_s):
    fixes = Fixes()
    fixes.take(report(0, speed=27, track=0), 50, WALL + late_s)
    assert fixes.at(50).distance_m(Status(*place(late_s))) < 0.1
    assert fixes.delay_s == pytest.approx(late_s, abs=0.001)

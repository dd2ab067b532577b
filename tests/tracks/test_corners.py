"""A track that is played must not contradict itself, or its car would be doubted."""

from itertools import pairwise

import pytest

from obud.lab.demo import _lap
from obud.protocol import motion
from obud.protocol.constants import SLOT
from obud.protocol.doubt import MotionCheck
from obud.protocol.wire.status import Status
from obud.tracks.reader import read_track
from obud.tracks.track import Track, Waypoint
from tests.support.driving import driven, thinned
from tests.support.live import ROOT


def played(waypoints, seconds):
    """Its status in each slot, none of which may be doubted."""
    track, check = Track(waypoints), MotionCheck()
    statuses = [track.at(slot / 10).rounded() for slot in range(round(10 * seconds))]
    assert not any(check.take(n * SLOT, each) for n, each in enumerate(statuses, 100))
    return statuses


def test_the_example_goes_round_its_corners_calmly_and_keeps_its_speed_between_them():
    waypoints = read_track(ROOT / "examples/track.csv", pytest.fail)
    statuses = played(waypoints, 100)
    assert not any(motion.departs(a, b, 0.1) for a, b in pairwise(statuses[:400]))
    assert statuses[150].speed_mps == 13.9 and statuses[100].speed_mps == pytest.approx(9.8, 0.01)
    assert 10 < statuses[100].distance_m(waypoints[1].status) < 25


@pytest.mark.parametrize("every_s", [1, 2, 3, 5, 10])
def test_bare_points_of_a_drive_with_bends_and_a_stop_bring_no_doubt(every_s):
    drive = driven(
        80,
        14,
        lambda t: -2 * (30 < t < 40) + 1.5 * (45 < t < 55),
        lambda t: 2.5 * (10 < t < 19) - 2 * (60 < t < 70),
    )
    played([Waypoint(t, Status(*each[:2])) for t, each in thinned(drive, 1 / every_s)], 70)


@pytest.mark.parametrize("number", range(4))
def test_the_demos_laps_end_where_they_began(tmp_path, number):
    (path := tmp_path / "lap.csv").write_text(_lap(number))
    waypoints = read_track(path, pytest.fail)
    played(waypoints, waypoints[-1].time_s + 10)

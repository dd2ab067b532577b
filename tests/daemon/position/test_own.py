"""Our own speed from a sensor, and the emergencies that it shows, on virtual time."""

from itertools import pairwise
from random import Random

import pytest

from obud.daemon.position.own import OwnStatus
from obud.daemon.position.source import Fixed
from obud.protocol import motion
from obud.protocol.reasons import Cause
from obud.protocol.wire.status import Status

GPS_MPS = 24.7


class Car:
    def __init__(self):
        self.now, self.alarms, self.sent = 0.0, [], []
        self.own = OwnStatus(Fixed(Status(59, 18, GPS_MPS, 0)), lambda: self.now)
        self.own.on_emergency = lambda cause: self.alarms.append((self.now, cause))

    def drive(self, seconds, speed_at=None, hz=40):
        """With no `speed_at`, the sensor is silent."""
        for tick in range(round(self.now * 1000) + 1, round((self.now + seconds) * 1000) + 1):
            self.now = tick / 1000
            if speed_at and tick % round(1000 / hz) == 0:
                self.own.measure("can", speed_at(self.now))
            if tick % 100 == 37:
                self.sent.append(self.own.status())

    def urgent_beacons(self):
        return sum(motion.departs(a, b, 0.1) for a, b in pairwise(self.sent))


@pytest.mark.parametrize("hz", [20, 40, 100, 250])
@pytest.mark.parametrize("bump_mps", [-1.3, 1.3])
def test_bumps_raise_no_alarm_and_no_urgent_beacon(hz, bump_mps):
    car, rng = Car(), Random(hz)
    car.drive(20, lambda t: 25 + rng.gauss(0, 0.03) + bump_mps * (t % 0.913 < 0.024), hz)
    assert not car.alarms and not car.urgent_beacons()
    assert car.own.status().speed_mps == pytest.approx(25, abs=0.15)


@pytest.mark.parametrize(("hz", "within_s"), [(10, 0.35), (40, 0.2), (100, 0.18)])
@pytest.mark.parametrize("mps2", [6, 9])
def test_a_hard_stop_raises_one_alarm_soon_and_the_beacons_show_it(hz, within_s, mps2):
    car = Car()
    car.drive(8, lambda t: max(25 - mps2 * max(t - 2.013, 0), 0), hz)
    [(at, cause)] = car.alarms
    assert cause is Cause.BRAKING and 0 < at - 2.013 < within_s and car.urgent_beacons() > 15


def test_ordinary_braking_raises_none():
    car, rng = Car(), Random(1)
    car.drive(12, lambda t: max(25 - 2.7 * max(t - 2, 0) + rng.gauss(0, 0.03), 0))
    assert not car.alarms and not car.urgent_beacons() and car.own.status().speed_mps < 0.2


def test_the_position_source_takes_over_and_hands_back_without_an_alarm():
    car = Car()
    for _ in range(2):
        car.drive(2, lambda _: 25.5)
        assert (car.own.sensor, car.own.status().speed_mps) == ("can", 25.5)
        car.drive(2)
        assert (car.own.sensor, car.own.status().speed_mps) == (None, GPS_MPS)
    assert not car.alarms and not car.urgent_beacons()


def test_a_second_sensor_waits_and_a_status_that_is_set_goes_out_exactly():
    car = Car()
    car.drive(1, lambda _: 25)
    car.own.measure("motion", 3)
    assert car.own.status().speed_mps == 25
    car.own.overlay({"speed_mps": 24.83})
    car.drive(1, lambda t: 25 - 8 * (t - 1))
    assert car.own.status().speed_mps == 24.83 and not car.alarms

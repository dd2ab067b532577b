"""Driving as people do, known only through a noisy receiver.

The figures are fitted to a u-blox receiver's record of a drive on a highway (comma2k19's example
segment), and then made a little worse, so that forecasts hold less often than they do there.
"""

import math
from datetime import UTC, datetime
from random import Random
from typing import Final, NamedTuple

from obud.base.units import SECOND
from obud.lab import ORIGIN
from obud.protocol.wire.status import Status, displaced
from obud.tracks.fixes import Fixes

ALONG_MPS2: Final = 0.9
ACROSS_MPS2: Final = 0.2
"""The spread of a driver's acceleration."""
HABIT_S: Final = 2.5
"""How long one lasts."""
PULL: Final = 0.2
"""In 1/s: how firmly a driver returns to the timetable."""
SPEED_NOISE_MPS: Final = 0.085
POSITION_NOISE_M: Final = 0.05
DRIFT_M, DRIFT_S = 1.5, 300.0
"""The slow part of a receiver's error."""
ACCURACY_M: Final = 2.0


class Truth(NamedTuple):
    """In metres from the origin, and metres a second."""

    east: float
    north: float
    east_mps: float
    north_mps: float


class _Wander:
    """A departure from the timetable, along one axis."""

    def __init__(self, spread_mps2: float, rng: Random) -> None:
        self._spread, self._rng = spread_mps2, rng
        self._urge = rng.gauss(0, spread_mps2)
        self.off_m = self.off_mps = 0.0

    def step(self, elapsed_s: float) -> None:
        self._urge = _drifted(self._urge, self._spread, HABIT_S, elapsed_s, self._rng)
        before = self.off_mps
        self.off_mps += (self._urge - 2 * PULL * before - PULL**2 * self.off_m) * elapsed_s
        self.off_m += (before + self.off_mps) / 2 * elapsed_s


def _drifted(value: float, spread: float, lasts_s: float, elapsed_s: float, rng: Random) -> float:
    """One step of a random value that keeps its spread, and forgets its past in `lasts_s`."""
    kept = math.exp(-elapsed_s / lasts_s)
    return value * kept + rng.gauss(0, spread * math.sqrt(1 - kept * kept))


def exact_status(
    east: float, north: float, speed: float, heading: float, origin: tuple[float, float] = ORIGIN
) -> Status:
    """What a vehicle says that needs no receiver."""
    lat, lon = displaced(origin, east, north)
    return Status(lat, lon, speed, heading, ACCURACY_M)


class Gps:
    """One vehicle's driver and receiver. All receivers take their fixes at the same moments."""

    def __init__(self, hz: float, rng: Random, origin: tuple[float, float] = ORIGIN) -> None:
        self._origin = origin
        self.period, self._rng, self._fixes = round(SECOND / hz), rng, Fixes()
        self._along, self._across = _Wander(ALONG_MPS2, rng), _Wander(ACROSS_MPS2, rng)
        self._drift = [rng.gauss(0, DRIFT_M), rng.gauss(0, DRIFT_M)]
        self._off_m = [0.0, 0.0]
        self._time = 0
        self.truth = Truth(0, 0, 0, 0)
        self.news: list[tuple[float, Status]] = []
        """The fixes that the last call to `status` has brought, with their times in seconds."""

    def status(self, now: int, east: float, north: float, speed: float, heading: float) -> Status:
        """What the daemon would say now of a vehicle with this timetable. Call it each slot."""
        self.news.clear()
        before, then = self.truth, self._time or now
        self._drive((now - then) / SECOND, east, north, speed, math.radians(heading))
        if not self._time:
            self._fix(now, self.truth)
        for moment in range(then - then % self.period + self.period, now + 1, self.period):
            part = (moment - then) / (now - then)
            between = [a + part * (b - a) for a, b in zip(before, self.truth, strict=True)]
            self._fix(moment, Truth(*between))
        self._time = now
        return self._fixes.at(now / SECOND)

    def _drive(
        self, elapsed_s: float, east: float, north: float, speed: float, angle: float
    ) -> None:
        self._along.step(elapsed_s)
        self._across.step(elapsed_s)
        share = min(speed / 10, 1.0)  # A car that stands does not wander.
        along, across = share * self._along.off_mps, share * self._across.off_mps
        sin, cos = math.sin(angle), math.cos(angle)
        off_mps = along * sin + across * cos, along * cos - across * sin
        self._off_m = [m + mps * elapsed_s for m, mps in zip(self._off_m, off_mps, strict=True)]
        place = east + self._off_m[0], north + self._off_m[1]
        self.truth = Truth(*place, speed * sin + off_mps[0], speed * cos + off_mps[1])

    def _fix(self, moment: int, truth: Truth) -> None:
        """Make a noisy fix, and pass it through the daemon's own code as a report from gpsd."""
        rng, period_s = self._rng, self.period / SECOND
        self._drift = [_drifted(each, DRIFT_M, DRIFT_S, period_s, rng) for each in self._drift]
        east, north = (
            place + drift + rng.gauss(0, POSITION_NOISE_M)
            for place, drift in zip(truth[:2], self._drift, strict=True)
        )
        east_mps, north_mps = (each + rng.gauss(0, SPEED_NOISE_MPS) for each in truth[2:])
        lat, lon = displaced(self._origin, east, north)
        report = {
            "mode": 3,
            "time": datetime.fromtimestamp(moment / SECOND, UTC).isoformat(),
            "lat": lat,
            "lon": lon,
            "speed": math.hypot(east_mps, north_mps),
            "track": math.degrees(math.atan2(east_mps, north_mps)) % 360,
            "eph": ACCURACY_M,
        }
        if news := self._fixes.take(report, moment / SECOND, moment / SECOND):
            self.news.append(news)

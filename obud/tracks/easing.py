"""Spreads the change from one fix to the next over the time between them.

Receivers judge a car by the step between two of its beacons. With one fix a second, a gentle
second's change would look like an emergency. A change that really is one passes at once.
"""

import math
from typing import Final

from obud.protocol import motion
from obud.protocol.wire.status import UNKNOWN, Status, wrapped

CALM_MPS2: Final = 2.9
"""The fastest change of speed that, once rounded, is still not urgent."""
LEAST_MPS2: Final = 1.4
"""A small change is made this fast. It then lags less, and still keeps to a forecast."""


def towards(value: float, goal: float, most: float) -> float:
    return min(max(goal, value - most), value + most)


class Easing:
    """The speed and heading to send at any moment, from the latest fixes. Times are seconds."""

    def __init__(self) -> None:
        self._before = self._fix = self._start = UNKNOWN
        self._since = 0.0
        self._interval_s = math.inf

    def take(self, fix: Status, now: float, interval_s: float) -> None:
        """Take a fix, `interval_s` after the last. If that is infinite, the last is forgotten."""
        self._before, self._start = self._fix, self.applied(self._fix, now)
        self._fix, self._since, self._interval_s = fix, now, interval_s

    def correct(self, fix: Status) -> None:
        """More of the last fix has become known."""
        self._fix = fix

    def applied(self, status: Status, now: float) -> Status:
        """That status, which is the last fix's but for its place, with the eased motion."""
        if not 0 < self._interval_s < math.inf:
            return status
        elapsed_s = max(now - self._since, 0.0)
        speed, heading = self._speed(elapsed_s), self._heading(elapsed_s)
        return Status(status.lat, status.lon, speed, heading, status.accuracy_m)

    def _speed(self, elapsed_s: float) -> float | None:
        before, start, goal = self._before.speed_mps, self._start.speed_mps, self._fix.speed_mps
        if before is None or start is None or goal is None:
            return goal
        if abs(goal - before) > motion.HARD_BRAKING_MPS2 * self._interval_s:
            return goal
        rate = min(max(abs(goal - start) / self._interval_s, LEAST_MPS2), CALM_MPS2)
        return towards(start, goal, rate * elapsed_s)

    def _heading(self, elapsed_s: float) -> float | None:
        start, goal, speed = self._start.heading_deg, self._fix.heading_deg, self._fix.speed_mps
        if start is None or goal is None or not speed:
            return goal
        turn = wrapped(goal - start)
        most = max(abs(turn) / self._interval_s, math.degrees(LEAST_MPS2 / speed)) * elapsed_s
        if abs(turn) <= most or motion.swerves(self._before, self._fix, self._interval_s):
            return goal
        return (start + math.copysign(most, turn)) % 360

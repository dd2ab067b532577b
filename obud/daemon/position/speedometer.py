"""Turns a sensor's readings into the speed to send: quick in a hard stop, and smooth otherwise.

A bump in the road makes a wheel's speed jump for some hundredths of a second. A median takes that
out, and what remains changes no faster than is calm, until the readings show a hard stop.
"""

import math
from collections import deque
from statistics import median
from typing import Final

from obud.api.messages import STATUS_LIFE_S
from obud.base.units import SECOND
from obud.protocol.emergencies.onsets import SENSOR_NOISE_MPS, Stops
from obud.tracks.easing import CALM_MPS2, towards

BUMP_S: Final = 0.075
"""The median is over the readings of this long, and over three or more."""
SLOW_S: Final = 0.2
"""Readings that are further apart are each taken as they are."""
LEAST_LIFE_S: Final = 0.5
INTERVALS_OF_LIFE: Final = 3
"""A reading counts for this many of its sensor's intervals, within the limits of a status."""
JUMP_MPS: Final = 2.0
"""What we send lags the readings by no more than this."""
HANDOVER_S: Final = 1.0
"""For so long after the sensor has fallen silent, the position source's speed is eased in."""
KEPT: Final = 64


class Speedometer:
    """One sensor's speed. Times are seconds on the monotonic clock."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque(maxlen=KEPT)
        self._stops, self._clock = Stops(SENSOR_NOISE_MPS), 0
        self._start_mps = self._goal_mps = 0.0
        self._since = self._until = -math.inf

    def is_live(self, now: float) -> bool:
        return now < self._until

    def take(self, speed_mps: float, now: float, other_mps: float | None) -> bool:
        """Whether a hard stop begins. `other_mps` is what the position source says."""
        readings, sent = self._readings, self.speed(now, other_mps)
        if not self.is_live(now):
            readings.clear()
            self._stops.forget_speeds()
        readings.append((now, speed_mps))
        usual_s = (now - readings[0][0]) / (len(readings) - 1) if len(readings) > 1 else math.inf
        gap_s = now - self._since if len(readings) > 1 else 0.0
        # Readings that were held up come in a bunch, which is no sudden change.
        self._clock += round(max(gap_s, min(0.8 * usual_s, SLOW_S)) * SECOND)
        goal = speed_mps
        if usual_s < SLOW_S and gap_s < 2 * SLOW_S:
            count = min(max(round(BUMP_S / max(usual_s, 0.001)) | 1, 3), len(readings))
            goal = median(readings[-n][1] for n in range(1, count + 1))
        if sent is None or abs(goal - sent) > JUMP_MPS:
            sent = goal
        begins = self._stops.take(self._clock, goal, top_mps=sent if gap_s < SLOW_S else goal)
        self._start_mps, self._goal_mps = goal if self._stops.braking else sent, goal
        life_s = min(max(INTERVALS_OF_LIFE * usual_s, LEAST_LIFE_S), STATUS_LIFE_S)
        self._since, self._until = now, now + life_s
        return begins

    def speed(self, now: float, other_mps: float | None) -> float | None:
        """The sensor's while it is live, and then the position source's."""
        silent_s = now - self._until
        if silent_s >= HANDOVER_S or (silent_s >= 0 and other_mps is None):
            return other_mps
        elapsed_s = max(min(now, self._until) - self._since, 0.0)
        ours = towards(self._start_mps, self._goal_mps, CALM_MPS2 * elapsed_s)
        if silent_s < 0 or other_mps is None:
            return ours
        return towards(ours, other_mps, CALM_MPS2 * silent_s)

"""Tells from a vehicle's successive statuses that an emergency begins, and tells it once.

A sender raises its alerts by this, and a receiver its warnings. It asks for more than an urgent
beacon does, since a false alarm here reaches a driver.
"""

from collections import deque
from typing import Final

from obud.base.units import SECOND
from obud.protocol import motion
from obud.protocol.constants import SLOT
from obud.protocol.reasons import Cause
from obud.protocol.wire.status import UNKNOWN, Status

SENSOR_NOISE_MPS: Final = 0.25
FIX_NOISE_MPS: Final = 0.45
"""By so much, a loss of speed must exceed that of hard braking. A GPS speed is the noisier."""
STEP_MPS: Final = 0.55
"""An exact speed that falls by more at once is a stop. Ordinary driving, set at 5 Hz, does not."""
LOOK_BACK: Final = SECOND
MOST_SPEEDS: Final = 256
PAUSE: Final = 5 * SECOND // 2
"""An emergency is over when it has not shown for so long. Most receivers show it once a second."""
RECOVERY_MPS: Final = 1.0
"""A stop is also over when the car has gained this much."""


class Stops:
    """Finds the hard stops in one series of speeds."""

    def __init__(self, noise_mps: float) -> None:
        self._noise_mps = noise_mps
        self._speeds: deque[tuple[int, float]] = deque(maxlen=MOST_SPEEDS)
        self.braking = False
        """The last speed showed hard braking."""
        self.compared_with: int | None = None
        """The time of the latest speed beside which it did."""
        self._shown_at: int | None = None
        """When the stop that is under way last showed."""
        self._lowest_mps = 0.0

    def take(self, time: int, speed_mps: float, surely: bool = False, top_mps: float = 1e9) -> bool:
        """Whether a stop begins with this speed. `surely` says that the car brakes hard.

        Later speeds are compared with no more than `top_mps`, so that a bump's end is no stop.
        """
        speeds = self._speeds
        if self._shown_at is not None:
            if speed_mps > self._lowest_mps + RECOVERY_MPS:
                self._shown_at = None
                speeds.clear()
            elif time - self._shown_at > PAUSE:
                self._shown_at = None
        while len(speeds) > 1 and time - speeds[0][0] > LOOK_BACK:
            speeds.popleft()
        higher = (t for t, v in reversed(speeds) if self._is_hard(v - speed_mps, time - t))
        self.compared_with = None if surely else next(higher, None)
        self.braking = surely or self.compared_with is not None
        speeds.append((time, min(speed_mps, top_mps)))
        begins = self.braking and self._shown_at is None
        self._lowest_mps = speed_mps if begins else min(self._lowest_mps, speed_mps)
        if self.braking:
            self._shown_at = time
        return begins

    def _is_hard(self, drop_mps: float, elapsed: int) -> bool:
        return drop_mps - self._noise_mps > motion.HARD_BRAKING_MPS2 * max(elapsed, SLOT) / SECOND

    def forget_speeds(self) -> None:
        self._speeds.clear()
        self.braking = False


def jumps(before: Status, after: Status, elapsed: int) -> bool:
    """Whether it is somewhere else all at once, as when a track starts again. That is no stop."""
    return not motion.could_move(before, after._replace(speed_mps=None), elapsed / SECOND)


class Onsets:
    """Finds the stops and the swerves in one source's statuses."""

    def __init__(self, noise_mps: float = FIX_NOISE_MPS) -> None:
        self._stops = Stops(noise_mps)
        self._last: tuple[int, Status] = 0, UNKNOWN
        self._swerved_at: int | None = None

    def take(self, time: int, status: Status, held: Status = UNKNOWN) -> Cause | None:
        """What begins with this status. If it is exact, `held` is the one that it replaces."""
        (then, before), self._last = self._last, (time, status)
        if time < then or (before.lat is not None and jumps(before, status, time - then)):
            self._stops.forget_speeds()
            return None
        speed, cause = status.speed_mps, None
        swerves = motion.swerves(before, status, (time - then) / SECOND)
        if swerves or motion.swerves(held, status, SLOT / SECOND):
            if self._swerved_at is None or time - self._swerved_at > PAUSE:
                cause = Cause.SWERVE
            self._swerved_at = time
        if speed is not None:
            step = held.speed_mps is not None and held.speed_mps - speed > STEP_MPS
            if self._stops.take(time, speed, step):
                cause = Cause.BRAKING
        return cause

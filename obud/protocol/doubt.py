"""The physical rules that one sender's own beacons must obey. A sender that breaks one is doubted.

1. Its speed changes no faster than a car's can.
2. It goes as far as its speeds say.
3. It goes where its headings point.

Invariant: the rules allow for any beacons being lost. So an outsider that chooses which of them we
get brings no doubt on their sender.
"""

import math
from typing import Final

from obud.base.units import SECOND
from obud.protocol.constants import SLOT
from obud.protocol.forecaster import POSITION_M, VELOCITY_MPS
from obud.protocol.motion import FIX_AGE_S, MAX_ACCELERATION_MPS2, MAX_SPEED_MPS, SPEED_SLACK_MPS
from obud.protocol.reasons import Doubt
from obud.protocol.wire.status import UNKNOWN, Status, wrapped

LASTS: Final = 3 * SECOND
"""Doubt ends so long after a rule was last broken. After such a silence, nothing is compared."""
MEMORY_S: Final = 4.0
"""All that is added up fades with this time constant."""

SUDDEN_MPS: Final = MAX_ACCELERATION_MPS2 * FIX_AGE_S + SPEED_SLACK_MPS
"""The most that a speed can change at once: a slow receiver gives a second's change in one step."""
CRASH_S: Final = 0.35
"""After a greater drop, the position has this long to show that the car really has stopped."""

LAG_S: Final = 0.3
LAG_SPREAD_S: Final = 0.8
"""A speed or heading is `LAG_S` older than its position, give or take this. A slow receiver's is
older, and that of the car's own sensor is newer."""
TURN_AHEAD: Final = 0.5
"""A heading that lags errs mostly sideways, and by this part of that along the way."""
SPEED_ERROR: Final = 0.015
"""The allowed error, as a share of the speed.

Since old errors fade, a wheel's sensor may be 2% off. Much more would excuse a lie of 1 m/s on a
motorway.
"""
HEADING_ERROR: Final = math.radians(10)

FORECASTS_M: Final = 2 * POSITION_M
"""The errors of two forecasts, one each way."""
USUAL_ACCURACY_M: Final = 5.0
"""It stands in where a sender states none."""
POOREST_ACCURACY_M: Final = 10.0
"""A poorer one counts as this, or a liar could state an accuracy that excuses anything."""
WANDER_S: Final = 10.0
"""A fix may drift by its accuracy in this time."""
CARRIED_M: Final = 3.0
"""By so much even an exact position can jump, where a fix ends a second of dead reckoning."""
JUMPS: Final = 2.5
"""Noise adds up to no more than this many of its greatest jump."""

_RADIANS: Final = math.pi / 180
_SLOT_S: Final = SLOT / SECOND


def _beyond(value: float, allowed: float) -> float:
    """The part of it that exceeds what is allowed, either way."""
    return value - allowed if value > allowed else value + allowed if value < -allowed else 0.0


class _Changes:
    """The first rule. It adds up the changes of speed, less what a car can do in that time."""

    def __init__(self) -> None:
        self._last, self._time = UNKNOWN, 0
        self._excess_mps = 0.0

    def is_possible(self, time: int, status: Status) -> bool | None:
        """Whether a car can change its speed so.

        None while it is too early to tell a crash from a lie.
        """
        speed, before = status.speed_mps, self._last.speed_mps
        if speed is None:
            return True
        elapsed_s, excess = (time - self._time) / SECOND, 0.0
        if before is not None:
            excess = abs(speed - before) - MAX_ACCELERATION_MPS2 * elapsed_s - 2 * VELOCITY_MPS
            if excess > SUDDEN_MPS and speed < before:
                short_m = self._last.after(elapsed_s).distance_m(status)
                if short_m is None or short_m > max((before - speed) * elapsed_s / 3, CARRIED_M):
                    excess = 0.0
                elif elapsed_s < CRASH_S:
                    return None
        excess += self._excess_mps
        self._last, self._time = status, time
        self._excess_mps = 0.0 if excess < 0 else SUDDEN_MPS if excess > SUDDEN_MPS else excess
        return excess <= SUDDEN_MPS


class _Way:
    """The other two rules. It adds up how far each position is from where the motion has led."""

    def __init__(self) -> None:
        self._last, self._time = UNKNOWN, 0
        self._start_anew()

    def _start_anew(self) -> None:
        self._ahead_m = self._aside_m = 0.0
        """The sums: along its heading, and across that."""
        self._gained_mps = self._turned_mps = 0.0
        """How its velocity has changed in those two directions."""
        self._most_gained_mps = self._most_turned_mps = 0.0
        """The greatest size that each of those has lately had."""
        self._jump_m = self._accuracy_m = 0.0
        """The greatest that it has lately shown, and the poorest that it has lately stated."""

    def fault_in(self, time: int, status: Status) -> Doubt | None:
        last, elapsed = self._last, time - self._time
        if (offset := last.offset_to(status)) is None or elapsed > LASTS:
            if status.lat is not None and status.lon is not None:
                self._last, self._time = status, time
                self._start_anew()
            return None
        east, north = offset
        moved_m, elapsed_s = math.hypot(east, north), elapsed / SECOND
        # A position that is repeated is an old fix. With no heading, a short step is mostly noise.
        if elapsed_s < FIX_AGE_S and (not moved_m or status.heading_deg is None):
            return None
        self._last, self._time = status, time
        fault = self._fault_in_step(last, status, east, north, elapsed_s)
        if fault is not None and not 0 < moved_m < MAX_SPEED_MPS * elapsed_s + CARRIED_M:
            if moved_m:
                self._start_anew()
            return Doubt.POSITION
        return fault

    def _fault_in_step(
        self, last: Status, status: Status, east: float, north: float, elapsed_s: float
    ) -> Doubt | None:
        """The rule that this step breaks, if any.

        It runs for each beacon, so it avoids calls to `min` and `max`.
        """
        _, _, speed, heading, stated = status
        kept, before = math.exp(-elapsed_s / MEMORY_S), last.speed_mps
        accuracy = USUAL_ACCURACY_M if stated is None else stated
        if accuracy > POOREST_ACCURACY_M:
            accuracy = POOREST_ACCURACY_M
        self._accuracy_m *= kept
        if accuracy > self._accuracy_m:
            self._accuracy_m = accuracy
        noise_m = CARRIED_M + 2 * self._accuracy_m
        if speed is None or before is None:
            reach_m = MAX_SPEED_MPS * (elapsed_s + FIX_AGE_S) + noise_m
            return Doubt.POSITION if math.hypot(east, north) > reach_m else None

        # This step, along its heading and across that.
        mean, gained = (before + speed) / 2, speed - before
        if heading is None or last.heading_deg is None:
            ahead, aside, turned = math.hypot(east, north), 0.0, 0.0
        else:
            turn = wrapped(heading - last.heading_deg)
            angle = (heading - turn / 2) * _RADIANS
            sin, cos = math.sin(angle), math.cos(angle)
            ahead, aside = east * sin + north * cos, east * cos - north * sin
            turned = mean * turn * _RADIANS
            if not -SUDDEN_MPS < turned < SUDDEN_MPS:
                turned = math.copysign(SUDDEN_MPS, turned)
        off_m = ahead - mean * elapsed_s

        self._gained_mps = self._gained_mps * kept + gained
        self._turned_mps = self._turned_mps * kept + turned
        self._most_gained_mps *= kept
        self._most_turned_mps *= kept
        self._jump_m *= kept
        if (size := abs(self._gained_mps)) > self._most_gained_mps:
            self._most_gained_mps = size
        if (size := abs(self._turned_mps)) > self._most_turned_mps:
            self._most_turned_mps = size
        if (jump := abs(off_m)) > self._jump_m:
            self._jump_m = jump

        # The sums leave out what honest errors can add in this step, and what the car may have
        # done unseen, in slots that we have lost.
        drift = self._accuracy_m / WANDER_S
        drift = drift if drift > VELOCITY_MPS else VELOCITY_MPS
        unseen = MAX_ACCELERATION_MPS2 / 8 * (elapsed_s - _SLOT_S) if elapsed_s > _SLOT_S else 0.0
        along, across = SPEED_ERROR * mean, HEADING_ERROR * mean
        along_m = ((along if along > drift else drift) + unseen) * elapsed_s
        across_m = ((across if across > drift else drift) + unseen) * elapsed_s
        self._ahead_m = _beyond(self._ahead_m * kept + off_m - LAG_S * gained, along_m)
        self._aside_m = _beyond(self._aside_m * kept + aside - LAG_S * turned, across_m)
        if -FORECASTS_M < self._ahead_m < FORECASTS_M and -noise_m < self._aside_m < noise_m:
            return None
        right_length = abs(math.hypot(east, north) - mean * elapsed_s) < jump / 2
        return self._fault_in_sums(noise_m, mean, right_length)

    def _fault_in_sums(self, noise_m: float, speed_mps: float, right_length: bool) -> Doubt | None:
        """The rule that the recent steps break together, if any.

        The sums are cut back to what is allowed, so that doubt ends soon after its cause.
        """
        # Noise and late fixes show as jumps, while a false speed shows as a steady drift. So along
        # its way a sender is allowed them only as far as its position does jump.
        jumps_m = max(FORECASTS_M, min(JUMPS * self._jump_m, noise_m + speed_mps * FIX_AGE_S))
        gained_m = LAG_SPREAD_S * self._most_gained_mps
        turned_m = LAG_SPREAD_S * self._most_turned_mps
        too_far = _beyond(self._ahead_m, math.hypot(gained_m, TURN_AHEAD * turned_m) + jumps_m)
        too_wide = _beyond(self._aside_m, math.hypot(gained_m, turned_m) + FORECASTS_M + noise_m)
        self._ahead_m, self._aside_m = self._ahead_m - too_far, self._aside_m - too_wide
        if too_wide or (too_far and right_length):
            return Doubt.HEADING
        return Doubt.SPEED if too_far else None


class MotionCheck:
    """Applies the rules to the statuses of one sender."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._changes, self._way = _Changes(), _Way()
        self._doubt: Doubt | None = None
        self._time = self._doubted_until = 0

    def doubt_at(self, time: int) -> Doubt | None:
        """Going by the statuses so far."""
        return self._doubt if time < self._doubted_until else None

    def take(self, time: int, status: Status) -> Doubt | None:
        """Returns the doubt about this status. One that comes out of order is not judged."""
        doubt = self.doubt_at(time)
        if time <= self._time:
            return doubt
        self._time = time
        if (possible := self._changes.is_possible(time, status)) is None:
            return doubt or Doubt.SPEED
        fault = self._way.fault_in(time, status) or (None if possible else Doubt.SPEED)
        if fault is None:
            return doubt
        # A false position upsets all the rules. Otherwise the first reason stays, and is steady.
        self._doubt = fault if doubt is None or fault is Doubt.POSITION else doubt
        self._doubted_until = time + LASTS
        return self._doubt

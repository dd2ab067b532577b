"""Holds our own status to the rules by which our neighbors will doubt it."""

from obud.base.units import SECOND
from obud.daemon.monitoring.health import Health, Problem
from obud.protocol.doubt import MotionCheck
from obud.protocol.reasons import Doubt
from obud.protocol.wire.status import Status

_FAULTS = {
    Doubt.POSITION: "our position jumps, or stands still while our speed says that we move",
    Doubt.SPEED: "our speed jumps, or does not fit the way that our position goes",
    Doubt.HEADING: "our heading does not point where our position goes",
}


class MotionWatch:
    """Reports `motion` for as long as they would."""

    def __init__(self, health: Health) -> None:
        self._health, self._check = health, MotionCheck()

    def update(self, now_s: float, status: Status) -> None:
        """Tell health if our own motion is in doubt.

        Call this about once a slot, with the monotonic clock.
        """
        self._check.take(now := round(now_s * SECOND), status.rounded())
        doubt = self._check.doubt_at(now)
        fault = doubt and (
            f"{_FAULTS[doubt]}, so neighbors doubt us and raise no warning for us; check the "
            "receiver or the track, the speed sensor, and what applications set"
        )
        self._health.set(Problem.MOTION, fault)

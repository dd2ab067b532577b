"""The wall clock and the monotonic one, in microseconds."""

import time

from obud.base.units import MS

STEP = 50 * MS


def now() -> int:
    return time.time_ns() // 1000


def monotonic() -> int:
    return time.monotonic_ns() // 1000


class StepDetector:
    """Notices when the wall clock jumps against the monotonic one."""

    def __init__(self) -> None:
        self._offset: int | None = None

    def step(self) -> int:
        """How far the clock has jumped since the last call; 0 if it has not."""
        before, wall, after = monotonic(), now(), monotonic()
        if after - before > MS:
            return 0  # We were interrupted between the readings.
        previous, self._offset = self._offset, wall - before
        jump = 0 if previous is None else self._offset - previous
        return jump if abs(jump) > STEP else 0

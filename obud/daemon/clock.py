"""The wall clock, in the protocol's microseconds."""

import ctypes
import os
import struct
import time

from obud.protocol.constants import MS

STEP = 50 * MS

_adjtimex = ctypes.CDLL(None, use_errno=True).adjtimex
_TIMEX = struct.Struct("@illlli")  # The start of struct timex, up to its status.
_STA_UNSYNC = 0x40


def now() -> int:
    return time.time_ns() // 1000


def why_unset(max_error: int) -> str | None:
    """None if a time service has told the kernel that the clock is right within `max_error`."""
    timex = ctypes.create_string_buffer(512)  # All zeros, so the call only reads.
    if _adjtimex(timex) < 0:
        cause = os.strerror(ctypes.get_errno())
        return f"the kernel will not say whether the clock is set ({cause}); allow adjtimex"
    _, _, _, error, _, status = _TIMEX.unpack_from(timex)
    if status & _STA_UNSYNC:
        return "no time service has set the clock yet; see 'chronyc tracking'"
    if error > max_error:
        return f"the clock may be {error / MS:.0f} ms off; see 'chronyc tracking'"
    return None


class StepDetector:
    """Notices when the wall clock jumps against the monotonic one."""

    def __init__(self) -> None:
        self._offset: int | None = None

    def step(self) -> int:
        """How far the clock has jumped since the last call; 0 if it has not."""
        before, wall, after = time.monotonic_ns() // 1000, now(), time.monotonic_ns() // 1000
        if after - before > MS:
            return 0  # We were interrupted between the readings.
        previous, self._offset = self._offset, wall - before
        jump = 0 if previous is None else self._offset - previous
        return jump if abs(jump) > STEP else 0

"""What the kernel knows of the time, apart from the wall clock's reading."""

import ctypes
import os
import struct
import time
from pathlib import Path

from obud.base.units import MS

_adjtimex = ctypes.CDLL(None, use_errno=True).adjtimex
_TIMEX = struct.Struct("@illllillll")  # The start of struct timex, up to its time's seconds.
_STA_UNSYNC = 0x40
_THIS_RUN = os.urandom(16).hex()


def _ask(max_error: int) -> int | str:
    """The time in seconds, or why no time service vouches for it."""
    timex = ctypes.create_string_buffer(512)  # All zeros, so the call only reads.
    if _adjtimex(timex) < 0:
        cause = os.strerror(ctypes.get_errno())
        return f"the kernel will not say whether the clock is set ({cause}); allow adjtimex"
    _, _, _, error, _, status, *_, seconds = _TIMEX.unpack_from(timex)
    if status & _STA_UNSYNC:
        return "no time service has set the clock yet; see 'chronyc tracking'"
    if error > max_error:
        return f"the clock may be {error / MS:.0f} ms off; see 'chronyc tracking'"
    return int(seconds)


def why_unset(max_error: int) -> str | None:
    """Why the clock may be off by over `max_error`. None if a time service vouches for it."""
    return answer if isinstance(answer := _ask(max_error), str) else None


def vouched_s(max_error: int) -> int | None:
    """The time, if a time service such as chrony vouches for it within `max_error`."""
    return answer if isinstance(answer := _ask(max_error), int) else None


def boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return _THIS_RUN


def uptime_s() -> float:
    """The seconds since the boot, sleep included.

    Setting or shifting a program's clock does not move it.
    """
    try:
        with open("/proc/uptime", "rb", buffering=0) as file:
            return float(file.read(64).split()[0])
    except OSError:
        return time.clock_gettime(time.CLOCK_BOOTTIME)

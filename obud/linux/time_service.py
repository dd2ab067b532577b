"""What a time service such as chrony has told the kernel about the clock."""

import ctypes
import os
import struct

from obud.base.units import MS

_adjtimex = ctypes.CDLL(None, use_errno=True).adjtimex
_TIMEX = struct.Struct("@illlli")  # The start of struct timex, up to its status.
_STA_UNSYNC = 0x40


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

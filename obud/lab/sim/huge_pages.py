"""Asks Linux to back the heap with huge pages.

Queues of beacons are small objects, spread over far more pages than a processor keeps track of.
"""

import ctypes
import re
from contextlib import suppress
from pathlib import Path

_MADV_COLLAPSE = 25
_HUGE = 2 << 20
_HEAP = re.compile(r"^(\w+)-(\w+) rw-p 0+ 00:00 0 *(?:\[heap\])?$", re.M)
_madvise = ctypes.CDLL(None).madvise
_madvise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)


def request() -> None:
    """For what is allocated by now. It is only advice, and an older kernel ignores it."""
    with suppress(OSError):
        for found in _HEAP.finditer(Path("/proc/self/maps").read_text()):
            start, end = -(-int(found[1], 16) // _HUGE) * _HUGE, int(found[2], 16) // _HUGE * _HUGE
            if start < end:
                _madvise(start, end - start, _MADV_COLLAPSE)

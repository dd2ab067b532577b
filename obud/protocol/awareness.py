"""The age of awareness, as the daemon, the simulator and a report all measure it."""

from typing import Final

from obud.protocol.bounds import NEIGHBOR_TIMEOUT

NEARBY_M: Final = 100
"""Awareness and hard stops are measured within this distance."""


def age(newest: int, now: int, away_m: float | None) -> int | None:
    """How old our newest beacon of a sender is. None if that sender is not nearby, or is lost.

    A sender at an unknown distance may be nearby, and so counts.
    """
    counts = (away_m or 0.0) <= NEARBY_M and now - newest <= NEIGHBOR_TIMEOUT
    return max(now - newest, 0) if counts else None

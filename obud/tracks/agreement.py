"""The one measure of whether places, times and recorded speeds tell of the same drive."""

from itertools import pairwise
from statistics import median

from obud.tracks.places import Fix

LEAST_WAY_M = 10
_STRETCHES = 9


def ratio(fixes: list[Fix], times_s: list[float], speeds: list[float | None]) -> float | None:
    """The way between the points over the way that the speeds give, or None if nothing moves.

    It is the median of some stretches of the faster legs, so noise, strays and pauses hardly count.
    """
    steps_s = [abs(b - a) for a, b in pairwise(times_s)]
    usual_s = median([each for each in steps_s if each] or [0])
    legs = [
        (a.way_to(b)[0], (first + (first if last is None else last)) / 2, step_s)
        for (a, b), (first, last), step_s in zip(
            pairwise(fixes), pairwise(speeds), steps_s, strict=True
        )
        if first and first > 0 and step_s <= 5 * usual_s
    ]
    if sum(metres for metres, _, _ in legs) < LEAST_WAY_M:
        return None
    least = median(speed for _, speed, _ in legs) / 2
    legs = [leg for leg in legs if leg[1] >= least]
    size, ratios = -(-len(legs) // _STRETCHES), []
    for start in range(0, len(legs), size):
        way_m = sum(metres for metres, _, _ in legs[start : start + size])
        said_m = sum(speed * step_s for _, speed, step_s in legs[start : start + size])
        ratios += [way_m / said_m] if way_m and said_m > 0 else []
    return median(ratios) if ratios else None

"""The one check of whether places, times and recorded speeds tell of the same drive."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, pairwise
from statistics import fmean, median

from obud.tracks.places import Fix
from obud.tracks.rows import Table

LEAST_WAY_M, STRETCH_M, LONG_LEG_S = 10, 50, 4
NOISE_M, NOISE_MPS, TOLERANCE = 5, 1, 1.2
GLITCH_STRETCHES, GLITCH_S = 2, 5
"""A disagreement that outlasts both is more than a receiver's glitch."""
IMPOSSIBLE = 5
"""Speeds that are this many times too high mean a misread unit, however sparse the points."""
_ADVICE = "name the units in track_columns, as in 'time_ms,speed_kmh', or give it 'speed=none'"


@dataclass
class Stretch:
    """Some legs in a row, and how far they go by the points and by the speeds."""

    fixes: list[Fix]
    seconds: float = 0
    said_m: float = 0
    way_m: float = 0
    beyond_noise_m: float = 0
    line: complex = 0

    def excess(self) -> int:
        """1 if the speeds are too high, and -1 if too low. A standing car's points may wander."""
        slack_m = NOISE_M + NOISE_MPS * self.seconds
        least_m = max(abs(self.line), self.beyond_noise_m * (self.said_m > slack_m))
        too_high = self.said_m > TOLERANCE * self.way_m + slack_m
        return too_high - (least_m > TOLERANCE * self.said_m + slack_m)

    def is_long_leg(self) -> bool:
        """The speeds at its two ends then say little of its middle."""
        return self.seconds > LONG_LEG_S * (len(self.fixes) - 1)


def _stretches(fixes: list[Fix], ends: Callable[[Stretch, float], bool]) -> list[Stretch]:
    """Cut a drive into stretches. `ends` says whether one ends before a leg of so many seconds."""
    found: list[Stretch] = []
    for a, b in pairwise(fixes):
        if speeds := [fix.speed for fix in (a, b) if fix.speed is not None and fix.speed >= 0]:
            step_s, (metres, direction) = abs(b.time_s - a.time_s), a.way_to(b)
            found += [Stretch([a])] if not found or ends(found[-1], step_s) else []
            (last := found[-1]).fixes.append(b)
            last.seconds, last.way_m = last.seconds + step_s, last.way_m + metres
            last.said_m += fmean(speeds) * step_s
            last.beyond_noise_m += max(metres - NOISE_M, 0)
            last.line += cmath.rect(metres, math.radians(direction or 0))
    return found


def ratio(fixes: list[Fix]) -> float | None:
    """The usual way by the points over that by the speeds, which tells their unit, or None."""
    found = _stretches(fixes, lambda last, _: abs(last.line) >= LEAST_WAY_M)
    found = [each for each in found if each.said_m and abs(each.line) >= LEAST_WAY_M]
    size = len(found) // 9 + 1
    ninths = [found[at : at + size] for at in range(0, len(found), size)]
    ratios = [sum(abs(s.line) for s in part) / sum(s.said_m for s in part) for part in ninths]
    return median(ratios) if ratios else None


def _ends(last: Stretch, step_s: float) -> bool:
    return step_s > LONG_LEG_S or last.is_long_leg() or max(last.way_m, last.said_m) >= STRETCH_M


def check(table: Table, fixes: list[Fix], usual: float) -> None:
    """Raises ValueError unless each stretch agrees, but for glitches. `usual` is the `ratio`."""
    if usual < 1 / IMPOSSIBLE:
        raise ValueError(f"the speeds are {1 / usual:.2g} times what the points give; {_ADVICE}")
    unknown, glitches = list[Fix](), list[Fix]()
    for excess, alike in groupby(_stretches(fixes, _ends), Stretch.excess):
        run = list(alike) if excess else []
        unknown += [fix for each in run if each.is_long_leg() for fix in each.fixes]
        run = [each for each in run if not each.is_long_leg()]
        lasts = len(run) > GLITCH_STRETCHES and sum(each.seconds for each in run) > GLITCH_S
        if lasts or (run and not 0.7 < usual < 1.4):
            raise ValueError(f"{_described(run)}; {_ADVICE}")
        glitches += [each.fixes[0] for each in run[:1]]
    table.note("points and speeds disagree briefly after this", [fix.row for fix in glitches])
    table.note("the speed does not fit, so it follows from the points", [f.row for f in unknown])
    for fix in unknown:
        fix.speed = None


def _described(run: list[Stretch]) -> str:
    way_m, said_m = sum(each.way_m for each in run), sum(each.said_m for each in run)
    cause = "the times, the speeds or their units are wrong"
    if way_m > TOLERANCE * max(said_m, sum(abs(each.line) for each in run)):
        cause = "the points zigzag, as those of two sources do"
    elif any(each.way_m < each.said_m / 20 for each in run):
        cause = "the points stand still, as rounded or frozen ones do"
    where = f"from {run[0].fixes[0].row.where} to {run[-1].fixes[-1].row.where}"
    return f"{where} the points go {way_m:.0f} m, but the speeds give {said_m:.0f} m: {cause}"

"""Turns gpsd's reports into a position for any moment: the last fix, carried forward."""

import math
from collections import deque
from datetime import UTC, datetime
from typing import Any

from obud.protocol.wire.status import UNKNOWN, Status
from obud.tracks.easing import Easing

Report = dict[str, Any]

LEAST_LIFE_S = 2.5
LONGEST_INTERVAL_S = 6
INTERVALS_OF_LIFE = 1.5
"""A fix counts for this many of its receiver's intervals, or for `LEAST_LIFE_S`."""
LEAST_DELAY_S, LONGEST_DELAY_S = -1.0, 30.0
"""A fix whose own time is further from our clock is dated by its arrival: the clock is unset."""
LATE_S = 2.0
CREEPING_MPS = 1.0
"""Below this, the way between two fixes is mostly noise, and gives no heading."""
FASTEST_MPS = 100.0
"""Above this, the way between two fixes is a jump."""
TELLING_S = 0.9
"""Between fixes that are closer in time, the way gives too noisy a speed to raise an alert."""
_NO_FIX, _SIMULATED = 1, 8


def _number(report: Report, name: str) -> float | None:
    value = report.get(name)
    numeric = isinstance(value, int | float) and not isinstance(value, bool)
    return value if numeric and -1e9 < report[name] < 1e9 else None


def status_of(report: Report) -> Status:
    """Any field of a TPV report may be missing."""
    if report.get("mode") not in (2, 3):
        return UNKNOWN
    lat, lon, speed, heading, error, east, north = (
        _number(report, name) for name in ("lat", "lon", "speed", "track", "eph", "epx", "epy")
    )
    # Receivers that have no fix yet tend to claim 0,0.
    if lat is None or lon is None or lat == lon == 0 or abs(lat) > 90 or abs(lon) > 180:
        return Status(speed_mps=speed, heading_deg=heading)
    if error is None and east is not None and north is not None:
        error = math.hypot(east, north)
    return Status(lat, lon, speed, heading, error)


def _time_of(report: Report) -> float | None:
    try:
        moment = datetime.fromisoformat(report.get("time", ""))
    except (TypeError, ValueError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


class Fixes:
    """Times are seconds on the monotonic clock, so that a clock step moves no vehicle."""

    def __init__(self) -> None:
        self._report: Report = {}
        self._fix = UNKNOWN
        self._came_at = self._taken_at = -math.inf
        self._previous: tuple[Report, float] = {}, -math.inf
        self._intervals: deque[float] = deque(maxlen=3)
        self._simulated_at = -math.inf
        self._easing = Easing()

    @property
    def delay_s(self) -> float:
        """How old the last fix was when it came."""
        return self._came_at - self._taken_at if self._report else 0.0

    @property
    def _life_s(self) -> float:
        return max(LEAST_LIFE_S, INTERVALS_OF_LIFE * min(self._intervals, default=0))

    def simulated(self, now: float) -> bool:
        """Whether the fix is simulated. Only some sentences say so, and others do not undo it."""
        return now - self._simulated_at < self._life_s

    def at(self, now: float) -> Status:
        if now - self._came_at >= self._life_s or self.simulated(now):
            return UNKNOWN
        return self._easing.applied(self._fix.after(now - self._taken_at), now)

    def take(self, report: Report, now: float, wall: float) -> tuple[float, Status] | None:
        """Take a report. If it has news, return when the fix was taken and what was measured.

        `wall` is the same moment as `now`, in Unix seconds.
        """
        last, fix = self._report, status_of(report)
        if report.get("device") != last.get("device") and self.at(now).lat is not None:
            return None  # Stay with the receiver that has a fix.
        if report.get("status") == _SIMULATED:
            self._simulated_at = now
        if fix == UNKNOWN and report.get("mode") != _NO_FIX:
            return None  # Mode 0 means unknown, and says nothing against the last fix.
        same = fix != UNKNOWN and report.get("time") and report["time"] == last.get("time")
        follows = self.at(now).lat is not None
        if same:
            # One fix can come in several reports. A frozen receiver's repeats keep nothing fresh.
            report = last | report
        elif fix.lat is None and fix != UNKNOWN and self.at(now).lat is not None:
            return None  # Motion alone, ahead of the sentence with the position.
        else:
            if self._fix.lat is not None:
                self._previous = last, self._came_at
                if fix.lat is not None and now - self._came_at <= LONGEST_INTERVAL_S:
                    self._intervals.append(now - self._came_at)
            delay_s = wall - (_time_of(report) or wall)
            self._came_at = now
            self._taken_at = now - (delay_s if LEAST_DELAY_S <= delay_s <= LONGEST_DELAY_S else 0)
        elapsed_s, known = self._since_previous(report), self._fix
        self._report, self._fix = report, self._with_motion(report, elapsed_s)
        if same:
            self._easing.correct(self._fix)
        else:
            self._easing.take(self._fix, now, elapsed_s if follows else math.inf)
        if same and self._fix == known:
            return None
        return self._taken_at, self._fix if elapsed_s >= TELLING_S else status_of(report)

    def _since_previous(self, report: Report) -> float:
        before, came_at = self._previous
        began, ended = _time_of(before), _time_of(report)
        return self._came_at - came_at if began is None or ended is None else ended - began

    def _with_motion(self, report: Report, elapsed_s: float) -> Status:
        """What the receiver leaves out follows from the fix before."""
        fix = status_of(report)
        if not 0 < elapsed_s <= LONGEST_INTERVAL_S:
            return fix
        speed, heading = status_of(self._previous[0]).motion_to(fix, elapsed_s)
        if speed is None or speed > FASTEST_MPS:
            return fix
        if fix.speed_mps is None:
            fix = fix._replace(speed_mps=speed)
        if fix.heading_deg is None and speed >= CREEPING_MPS:
            fix = fix._replace(heading_deg=heading)
        return fix

"""A recorded drive, which starts again each time it ends."""

import cmath
import math
from array import array
from bisect import bisect_right
from typing import NamedTuple

from obud.protocol.wire.status import Status, displaced, wrapped
from obud.tracks.easing import CALM_MPS2, Easing

_FIELDS = len(Status._fields)
SPARSE_S = 2.0
"""Between points that are closer in time, easing the motion is enough."""
GENTLE_MPS2 = 0.9 * CALM_MPS2


class Waypoint(NamedTuple):
    """A status, at a time of the drive."""

    time_s: float
    status: Status


def _velocity(line: Status) -> complex:
    return cmath.rect(line.speed_mps or 0.0, math.radians(line.heading_deg or 0.0))


class _Corner(NamedTuple):
    """An even change from one line's velocity to the next one's, centred on their waypoint.

    A car that eased only its heading would be doubted, so its place follows the gentle turn too.
    Velocities are complex numbers: north, plus i times east.
    """

    before: complex
    after: complex
    half_s: float

    @classmethod
    def between(cls, before: Status, after: Status, room_s: float) -> "_Corner | None":
        """The rounded corner, or None if `room_s`, the shorter line's time, is too short."""
        first, second = _velocity(before), _velocity(after)
        lasts_s = abs(second - first) / GENTLE_MPS2
        return cls(first, second, lasts_s / 2) if room_s > max(lasts_s, SPARSE_S) else None

    def rounded(self, on_the_line: Status, since_s: float) -> Status:
        """That status, within `half_s` of the waypoint. A recorded speed falls in the turn."""
        lat, lon, speed, _, _ = on_the_line
        assert lat is not None and lon is not None
        change, done = self.after - self.before, (1 + since_s / self.half_s) / 2
        velocity = self.before + done * change
        inside = change * (self.half_s - abs(since_s)) ** 2 / (4 * self.half_s)
        lat, lon = displaced((lat, lon), inside.imag, inside.real)
        straight = (1 - done) * abs(self.before) + done * abs(self.after)
        speed = abs(velocity) * (1 if speed is None else speed / straight)
        return Status(lat, wrapped(lon), speed, math.degrees(cmath.phase(velocity)) % 360)


class Track:
    """Gives the status at any moment, between its waypoints."""

    def __init__(self, waypoints: list[Waypoint]) -> None:
        """There are at least two, each with a position and later than the last."""
        self._times = array("d", [each.time_s for each in waypoints])
        values = (value for each in waypoints for value in each.status)
        self._statuses = array("d", [math.nan if value is None else value for value in values])
        """End to end. As objects, a long track's would slow each garbage collection."""

    def _status_of(self, point: int) -> Status:
        values = self._statuses[point * _FIELDS : (point + 1) * _FIELDS]
        return Status(*(None if math.isnan(value) else value for value in values))

    def at(self, elapsed_s: float) -> Status:
        """Speed and heading go evenly from one recorded value to the next.

        Where there is none, they are those of the straight line driven, eased in from the last.
        With no heading, and points that are far apart in time, the corners are rounded.
        """
        times = self._times
        now_s = times[0] + elapsed_s % (times[-1] - times[0])
        leg = bisect_right(times, now_s, 1, len(times) - 1)
        start_s, end_s = times[leg - 1 : leg + 1]
        start, end = self._status_of(leg - 1), self._status_of(leg)
        assert start.lat is not None and start.lon is not None
        assert end.lat is not None and end.lon is not None
        done = (now_s - start_s) / (end_s - start_s)
        speed, heading = start.speed_mps, start.heading_deg
        if speed is not None and end.speed_mps is not None:
            speed += done * (end.speed_mps - speed)
        if heading is not None and end.heading_deg is not None:
            heading = (heading + done * wrapped(end.heading_deg - heading)) % 360
        lat = start.lat + done * (end.lat - start.lat)
        lon = wrapped(start.lon + done * wrapped(end.lon - start.lon))
        nearer = leg if done > 0.5 else leg - 1
        if (corner := self._corner(nearer)) and abs(now_s - times[nearer]) < corner.half_s:
            return corner.rounded(Status(lat, lon, speed), now_s - times[nearer])
        if speed is None or heading is None:
            driven = self._driven(leg, now_s)
            speed = driven.speed_mps if speed is None else speed
            heading = driven.heading_deg if heading is None else heading
        return Status(lat, lon, speed, heading)

    def _corner(self, point: int) -> _Corner | None:
        if not 0 < point < len(self._times) - 1 or self._status_of(point).heading_deg is not None:
            return None
        before_s, at_s, after_s = self._times[point - 1 : point + 2]
        room_s = min(at_s - before_s, after_s - at_s)
        return _Corner.between(self._line(point), self._line(point + 1), room_s)

    def _line(self, leg: int) -> Status:
        lasts_s = self._times[leg] - self._times[leg - 1]
        speed, heading = self._status_of(leg - 1).motion_to(self._status_of(leg), lasts_s)
        return Status(speed_mps=speed, heading_deg=heading)

    def _driven(self, leg: int, now_s: float) -> Status:
        if leg == 1 or self._corner(leg - 1):
            return self._line(leg)
        before_s, start_s, end_s = self._times[leg - 2 : leg + 1]
        easing, line = Easing(), self._line(leg)
        easing.take(self._line(leg - 1), before_s, math.inf)
        easing.take(line, start_s, min((end_s - before_s) / 2, end_s - start_s))
        return easing.applied(line, now_s)

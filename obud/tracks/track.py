"""A recorded drive, which starts again each time it ends."""

import math
from array import array
from bisect import bisect_right
from typing import NamedTuple

from obud.protocol.wire.status import Status, wrapped
from obud.tracks.easing import Easing

_FIELDS = len(Status._fields)


class Waypoint(NamedTuple):
    """A status, at a time of the drive."""

    time_s: float
    status: Status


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
        if speed is None or heading is None:
            driven = self._driven(leg, now_s)
            speed = driven.speed_mps if speed is None else speed
            heading = driven.heading_deg if heading is None else heading
        lon = wrapped(start.lon + done * wrapped(end.lon - start.lon))
        return Status(start.lat + done * (end.lat - start.lat), lon, speed, heading)

    def _line(self, leg: int) -> Status:
        lasts_s = self._times[leg] - self._times[leg - 1]
        speed, heading = self._status_of(leg - 1).motion_to(self._status_of(leg), lasts_s)
        return Status(speed_mps=speed, heading_deg=heading)

    def _driven(self, leg: int, now_s: float) -> Status:
        if leg == 1:
            return self._line(leg)
        before_s, start_s, end_s = self._times[leg - 2 : leg + 1]
        easing, line = Easing(), self._line(leg)
        easing.take(self._line(leg - 1), before_s, math.inf)
        easing.take(line, start_s, min((end_s - before_s) / 2, end_s - start_s))
        return easing.applied(line, now_s)

"""A recorded drive, which starts again each time it ends."""

import math
from array import array
from bisect import bisect_right
from typing import NamedTuple

from obud.protocol.wire.status import Status, wrapped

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
        """Speed and heading are the recorded ones, or else those of the straight line driven."""
        times = self._times
        now_s = times[0] + elapsed_s % (times[-1] - times[0])
        leg = bisect_right(times, now_s, 1, len(times) - 1)
        start_s, end_s = times[leg - 1 : leg + 1]
        start, end = self._status_of(leg - 1), self._status_of(leg)
        assert start.lat is not None and start.lon is not None
        assert end.lat is not None and end.lon is not None
        done = (now_s - start_s) / (end_s - start_s)
        speed, heading = start.motion_to(end, end_s - start_s)
        return Status(
            start.lat + done * (end.lat - start.lat),
            wrapped(start.lon + done * wrapped(end.lon - start.lon)),
            speed if start.speed_mps is None else start.speed_mps,
            heading if start.heading_deg is None else start.heading_deg,
        )

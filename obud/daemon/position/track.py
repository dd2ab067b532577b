"""Plays a recorded track from the daemon's start, again and again."""

import time
from bisect import bisect_right
from typing import NamedTuple

from obud.daemon.position.source import Source
from obud.protocol.wire.status import Status, wrapped


class Waypoint(NamedTuple):
    time_s: float
    status: Status


class Track(Source):
    def __init__(self, waypoints: list[Waypoint]) -> None:
        """There are at least two, each with a position and later than the last."""
        self._waypoints = waypoints
        self._began = time.monotonic()

    def status(self, ago_s: float = 0) -> Status:
        return self.at(max(time.monotonic() - ago_s - self._began, 0))

    def at(self, elapsed_s: float) -> Status:
        """Speed and heading are the recorded ones, or else those of the straight line driven."""
        waypoints = self._waypoints
        now_s = waypoints[0].time_s + elapsed_s % (waypoints[-1].time_s - waypoints[0].time_s)
        leg = bisect_right(waypoints, now_s, 1, len(waypoints) - 1, key=lambda each: each.time_s)
        (start_s, start), (end_s, end) = waypoints[leg - 1 : leg + 1]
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

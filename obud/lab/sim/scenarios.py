"""Who is where, and when. Places are in metres, and times in seconds from the start."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from obud.lab.gps import exact_status
from obud.lab.sim.experiment import Experiment
from obud.protocol.wire.status import Status, wrapped

Point = tuple[float, float]

HIGHWAY_M = 1500
MEASURED_M = 300
LANE_SPEEDS_MPS = (25, 30, 35)
LANE_WIDTH_M = 3.5
LEAST_GAP_M = 7


@dataclass(frozen=True)
class Trip:
    """A vehicle exists from its first time to its last, and moves straight between them."""

    times: list[float]
    points: list[Point]
    recorded: list[tuple[float | None, float | None]] | None = None
    """A trace's own speed and heading at each point."""
    jumps: frozenset[int] = frozenset()
    """The points that are reached in no time."""
    shift: Point = (0, 0)
    """It is added to each point, so that many trips can share one path."""

    def at(self, time: float) -> tuple[float, float, float, float]:
        """East, north, speed and heading."""
        leg = min(max(bisect_right(self.times, time), 1), len(self.times) - 1)
        (x0, y0), (x1, y1) = self.points[leg - 1], self.points[leg]
        began, lasts = self.times[leg - 1], self.times[leg] - self.times[leg - 1]
        vx, vy = (x1 - x0) / lasts, (y1 - y0) / lasts
        vx, vy = (0, 0) if leg in self.jumps else (vx, vy)
        speed, heading = math.hypot(vx, vy), math.degrees(math.atan2(vx, vy)) % 360
        if self.recorded:
            (first, angle), (last, next_angle) = self.recorded[leg - 1 : leg + 1]
            done = min(max((time - began) / lasts, 0), 1)
            if first is not None and last is not None:
                speed = abs(first + (last - first) * done)
            if angle is not None:
                turn = 0 if next_angle is None else wrapped(next_angle - angle)
                heading = (angle + turn * done) % 360
        east, north = x0 + self.shift[0], y0 + self.shift[1]
        return east + vx * (time - began), north + vy * (time - began), speed, heading


@dataclass(frozen=True)
class Traffic:
    """The trips of all vehicles, and the places of the attackers."""

    trips: list[Trip]
    attackers: list[Point]
    measured: Callable[[Point], bool]
    """Whether the waits of a vehicle at this place count."""
    moving: bool = True
    """Whether vehicles move. If not, only the first one's discoveries count."""
    notes: tuple[str, ...] = ()
    """What was guessed in reading a file."""


def standing_at(point: Point) -> Status:
    return exact_status(*point, 0.0, 0.0)


def polar(radius: float, turns: float) -> Point:
    return radius * math.cos(turns * math.tau), radius * math.sin(turns * math.tau)


def around_the_centre(count: int, radius_m: float) -> list[Point]:
    return [polar(radius_m, (number + 0.5) / count) for number in range(count)]


def static(experiment: Experiment, rng: Random) -> Traffic:
    """The centre vehicle, N within its range, and 3N in the ring out to twice the range."""
    count, reach = experiment.neighbors, experiment.range_m
    areas = [rng.uniform(1e-9, 1) for _ in range(count)]
    areas += [rng.uniform(1, 4) for _ in range(3 * count)]
    points = [(0.0, 0.0), *(polar(reach * math.sqrt(area), rng.random()) for area in areas)]
    return Traffic(
        [Trip([0, 1e6], [point, point]) for point in points],
        around_the_centre(experiment.attackers, reach / 2),
        lambda point: point == (0, 0),
        moving=False,
    )


def lanes() -> list[tuple[int, float]]:
    """The highway's: each one's velocity to the east, and how far north it lies."""
    return [
        (direction * speed, -direction * LANE_WIDTH_M * (len(LANE_SPEEDS_MPS) - lane))
        for direction in (1, -1)
        for lane, speed in enumerate(LANE_SPEEDS_MPS)
    ]


def gap_m(experiment: Experiment, rng: Random) -> float:
    """A random distance from one vehicle to the next in its lane."""
    mean_m = 2 * experiment.range_m * 2 * len(LANE_SPEEDS_MPS) / experiment.neighbors
    least_m = min(LEAST_GAP_M, mean_m / 2)
    return least_m + rng.expovariate(1 / (mean_m - least_m))


def roadside(count: int) -> list[Point]:
    """`count` places, evenly along the highway."""
    return [(HIGHWAY_M * ((n + 0.5) / count - 0.5), 15.0 * (-1) ** n) for n in range(count)]


def highway(experiment: Experiment, rng: Random) -> Traffic:
    """Six lanes, full from the start, with vehicles entering at both ends."""
    trips = []
    for velocity, y in lanes():
        speed, end_m = abs(velocity), math.copysign(HIGHWAY_M / 2, velocity)
        ends, enters = [(-end_m, y), (end_m, y)], -HIGHWAY_M / speed
        while enters < experiment.seconds + 2:
            enters += gap_m(experiment, rng) / speed
            trips.append(Trip([enters, enters + HIGHWAY_M / speed], ends))
    return Traffic(
        trips, roadside(experiment.attackers), lambda point: abs(point[0]) <= MEASURED_M / 2
    )

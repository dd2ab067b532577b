"""Reads SUMO's floating-car data (`sumo --fcd-output`): plain or gzip, metres or degrees."""

import math
import zlib
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from random import Random

from obud.base.errors import ObudError
from obud.base.text import Note
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.fcd_samples import Sample, Samples
from obud.lab.sim.scenarios import Point, Traffic, Trip
from obud.protocol.wire.status import Status

FASTEST_DEGREES_PER_S = 0.005
FASTEST_MPS = 100
SIDESTEP_M = 15
"""A change of lanes, or a junction with no lanes of its own, takes no time in SUMO."""


def scenario(experiment: Experiment, rng: Random) -> Traffic:
    """Every vehicle is measured. Attackers stand at random points of the traffic."""
    notes: list[str] = []
    trips = read(
        Path(experiment.trace or ""), experiment.seconds + 2, notes.append, experiment.start
    )
    attackers = [rng.choice(rng.choice(trips).points) for _ in range(experiment.attackers)]
    return Traffic(trips, attackers, lambda _: True, notes=tuple(notes))


def read(path: Path, seconds: float, note: Note, start_s: float = 0) -> list[Trip]:
    """The trips of `seconds` from the first vehicle at or after `start_s`, centred on that."""
    samples = Samples(start_s, seconds)
    try:
        samples.load(path, note)
    except OSError as error:
        raise ObudError(f"cannot read {path}: {error.strerror or error}") from error
    except zlib.error as error:
        raise ObudError(f"cannot read {path}: its gzip data are damaged") from error
    except ValueError as error:
        raise ObudError(f"cannot read {path} as SUMO's floating-car data: {error}") from error
    moving = [each for each in samples.paths.values() if len(each) > 1]
    if not moving:
        ended = (
            f"it ends at {samples.time:g} s, so lower --start"
            if 0 <= samples.time <= start_s
            else ""
        )
        cause = samples.first_invalid or (start_s and ended) or "write it with sumo --fcd-output"
        raise ObudError(f"{path} has no vehicle in two timesteps; {cause}")
    first, flagged = moving[0][0], samples.says_degrees
    degrees = _in_degrees(moving, flagged)
    if degrees != flagged:
        unit, header = ("degrees", "does not say so") if degrees else ("metres", "says degrees")
        note(f"{path}: by their size, x and y are read as {unit}, though the header {header}")

    def place(sample: Sample) -> tuple[float, float]:
        offset = Status(first.y, first.x).offset_to(Status(sample.y, sample.x)) if degrees else None
        return offset or (sample.x - first.x, sample.y - first.y)

    trips = [trip for each in moving for trip in _trips(each, list(map(place, each)), first.time)]
    if jumps := sum(len(trip.jumps) for trip in trips) + abs(len(trips) - len(moving)):
        note(f"{path}: vehicles jump further than their speeds allow, as in a teleport ({jumps})")
    if not trips:
        raise ObudError(f"{path} has no vehicle in two timesteps in a row")
    return trips


def _trips(samples: list[Sample], points: list[Point], began: float) -> Iterator[Trip]:
    """A vehicle that is gone for a while and comes back far away makes a new trip."""
    jumps, starts = set(), [0]
    for leg, (a, b) in enumerate(pairwise(samples), 1):
        known = [each.speed for each in (a, b) if each.speed is not None]
        reach_m = 1.5 * max(known, default=FASTEST_MPS) * (b.time - a.time) + SIDESTEP_M
        if math.dist(points[leg - 1], points[leg]) > reach_m + (b.time - a.time) ** 2 / 4:
            jumps.add(leg)
            starts += [leg] if b.step > a.step + 1 else []
    for start, end in pairwise([*starts, len(samples)]):
        if end - start > 1:
            yield Trip(
                [each.time - began for each in samples[start:end]],
                points[start:end],
                [(each.speed, each.angle) for each in samples[start:end]],
                frozenset(leg - start for leg in range(start + 1, end) if leg in jumps),
            )


def _in_degrees(paths: list[list[Sample]], flagged: bool) -> bool:
    """SUMO writes metres despite its flag if a network has no projection, so the data decide."""
    xs, ys = ([sample[axis] or 0 for each in paths for sample in each] for axis in (1, 2))
    if max(map(abs, xs)) > 180 or max(map(abs, ys)) > 90:
        return False
    legs = [(math.dist((a.x, a.y), (b.x, b.y)), a, b) for each in paths for a, b in pairwise(each)]
    if paces := sorted(moved / (b.time - a.time) for moved, a, b in legs if moved):
        driven = sum((b.speed or 0) * (b.time - a.time) for _, a, b in legs)
        slight = flagged and sum(moved for moved, _, _ in legs) < driven / 1000
        return slight or paces[len(paces) * 9 // 10] < FASTEST_DEGREES_PER_S
    # All stand still, as under --mesosim. Two cars are over a metre apart, and under a degree.
    extent = max(max(xs) - min(xs), max(ys) - min(ys))
    return extent < 1 if extent else flagged

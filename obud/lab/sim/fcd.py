"""Reads SUMO's floating-car data (`sumo --fcd-output`): plain or gzip, metres or degrees."""

import io
import json
import math
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import NamedTuple
from xml.etree import ElementTree

from obud.errors import ObudError
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.scenarios import Scenario, Trip
from obud.protocol.wire.status import Status
from obud.tools.compressed import open_plain_or_gzip

_GEO_OPTION = re.compile(r'fcd-output\.geo\s+value="(true|1|yes|on)"', re.I)
FASTEST_DEGREES_PER_S = 0.005


class Sample(NamedTuple):
    time: float
    x: float
    y: float
    speed: float | None


def scenario(experiment: Experiment, rng: Random) -> Scenario:
    """Every vehicle is measured. Attackers stand at random points of the traffic."""
    notes: list[str] = []
    trips = read(Path(experiment.trace or ""), experiment.seconds + 2, notes.append)
    attackers = [rng.choice(rng.choice(trips).points) for _ in range(experiment.attackers)]
    return Scenario(trips, attackers, lambda _: True, notes=tuple(notes))


def read(path: Path, seconds: float, note: Callable[[str], None]) -> list[Trip]:
    """The trips of the first `seconds` after a vehicle appears, centred on the first vehicle."""
    paths: dict[str, list[Sample]] = {}
    comments: list[str] = []
    try:
        for name, sample in _samples(path, seconds, comments):
            samples = paths.setdefault(name, [])
            if samples and sample.time <= samples[-1].time:
                raise ValueError(f"vehicle {name[:40]!r} goes back in time at {sample.time} s")
            samples.append(sample)
    except OSError as error:
        raise ObudError(f"cannot read {path}: {error.strerror or error}") from error
    except (ElementTree.ParseError, ValueError, EOFError, LookupError, zlib.error) as error:
        raise ObudError(f"{path} is not whole SUMO floating-car data: {error}") from error
    moving = [samples for samples in paths.values() if len(samples) > 1]
    if not moving:
        raise ObudError(f"{path} has no vehicle in two timesteps; write it with sumo --fcd-output")
    first = moving[0][0]
    flagged = any(map(_GEO_OPTION.search, comments))
    degrees = _in_degrees(moving, flagged)
    if degrees != flagged:
        unit, header = ("degrees", "does not say so") if degrees else ("metres", "says degrees")
        note(f"{path}: by their size, x and y are read as {unit}, though the header {header}")

    def place(sample: Sample) -> tuple[float, float]:
        offset = Status(first.y, first.x).offset_to(Status(sample.y, sample.x)) if degrees else None
        return offset or (sample.x - first.x, sample.y - first.y)

    return [Trip([s.time - first.time for s in each], list(map(place, each))) for each in moving]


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


def _samples(path: Path, seconds: float, comments: list[str]) -> Iterator[tuple[str, Sample]]:
    with open_plain_or_gzip(path) as stream:
        began = None
        # Decoded here, since an editor may have saved it otherwise than it declares.
        encoding = json.detect_encoding(stream.peek(4)[:4])
        text = io.TextIOWrapper(stream, encoding, errors="replace")
        for event, element in ElementTree.iterparse(text, ("comment", "end")):
            if event == "comment":
                comments.append(element.text or "")
            elif element.tag == "timestep":
                time = _seconds(element.get("time", ""))
                for vehicle in element.iter("vehicle"):
                    began = time if began is None else began
                    speed = _number(vehicle, "speed") if vehicle.get("speed") else None
                    sample = Sample(time, _number(vehicle, "x"), _number(vehicle, "y"), speed)
                    yield vehicle.get("id", ""), sample
                element.clear()
                if began is not None and time >= began + seconds:
                    return


def _number(vehicle: ElementTree.Element, name: str) -> float:
    text = vehicle.get(name, "")
    if not re.fullmatch(r"\s*[-+]?\d{1,9}(\.\d*)?([eE]-\d\d?|[eE]\+?0?\d)?\s*", text):
        raise ValueError(f"vehicle {vehicle.get('id', '')[:40]!r} has {name}={text[:40]!r}")
    return float(text)


def _seconds(text: str) -> float:
    """Seconds, or with --human-readable-time, [days:]hours:minutes:seconds."""
    if not re.fullmatch(r"(\d{1,6}:){0,3}\d{1,10}(\.\d*)?", text):
        raise ValueError(f"a timestep has time={text[:40]!r}")
    parts = reversed(text.split(":"))
    return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86_400), strict=False))

import math
from array import array
from statistics import fmean
from typing import Final

from obud.base.units import MS, SECOND
from obud.lab.sim.vehicle import Vehicle
from obud.lab.tally import Result, percentile, ratio
from obud.protocol import awareness
from obud.protocol.awareness import NEARBY_M
from obud.protocol.wire.beacon import Beacon

_SURELY_FAR_M: Final = 150


def _summary(samples: "array[float]") -> Result:
    mean = round(fmean(samples), 3) if samples else None
    return {"mean": mean, "p95": percentile(sorted(samples), 0.95)}


class Awareness:
    """What drivers know of those nearby. Dropping beacons flatters a wait, but not this."""

    def __init__(self, moving: bool) -> None:
        self._moving = moving
        self._known: dict[int, dict[int, Beacon]] = {}
        """By receiver and sender, the newest beacon that was accepted."""
        self._ages_ms, self._errors_m = array("d"), array("d")
        self._unknown = 0

    def accepted(self, receiver: int, sender: int, beacon: Beacon) -> None:
        known = self._known.setdefault(receiver, {})
        if sender not in known or known[sender].time < beacon.time:
            known[sender] = beacon

    def left(self, vehicle: Vehicle) -> None:
        self._known.pop(vehicle.number, None)

    def sample(self, vehicle: Vehicle, now: int) -> None:
        """A beacon is carried forward along its speed and heading, as an application would."""
        known, here = self._known.get(vehicle.number, {}), vehicle.status
        for other in vehicle.in_range:
            if self._moving and math.dist(vehicle.point, other.point) > _SURELY_FAR_M:
                continue
            there = other.status.after((now - other.status_at) / SECOND)
            if (away_m := here.distance_m(there)) is None or away_m > NEARBY_M:
                continue
            beacon, its_time = known.get(other.number), now + other.clock_error
            age = None if beacon is None else awareness.age(beacon.time, its_time, away_m)
            if beacon is None or age is None:
                self._unknown += 1
            else:
                self._ages_ms.append(age / MS)
                self._errors_m.append(there.distance_m(beacon.status.after(age / SECOND)) or 0.0)

    def result(self) -> Result:
        samples = self._unknown + len(self._ages_ms)
        return {
            "age_ms": _summary(self._ages_ms),
            "error_m": _summary(self._errors_m),
            "unknown_share": ratio(self._unknown, samples),
        }

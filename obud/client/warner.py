"""Decides which events a driver should be warned of. It does no I/O, so both clients share it.

for danger in warner.dangers(event):
    if (warning := danger.warning_for(us)) and all_pass(danger.checks()):
        danger.mark_warned()
"""

from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from obud.base.cache import Cache
from obud.base.errors import MissingExtra
from obud.base.units import SECOND
from obud.client import ahead, events
from obud.client.events import Beacon, DriverWarning, Event, Retracted
from obud.its import schema, station_ids
from obud.its.decoding import decode
from obud.protocol.bounds import NEIGHBORS
from obud.protocol.emergencies.onsets import Stops, jumps
from obud.protocol.wire.beacon import is_denm
from obud.protocol.wire.packs import unpack
from obud.protocol.wire.status import Status

BEACON_NOISE_MPS = 0.7
"""The margin for a stop in beacons. It exceeds a sender's own, as a forecast adds some error."""
REACH_M = {"braking": 300.0, "hazard": 1000.0}
TRAIL_POINTS = 30
SUCCESSOR_M, SUCCESSOR_S = 5.0, 1.0
"""A new pseudonym that continues a braking car's path so closely is that car."""
VALIDITY_S = 600
"""How long a DENM is valid if it does not say."""
HAZARDS = 4096
OWN_STATUS_S = 0.2
"""A client asks for our own status no more often."""


def status_in(told: Beacon | events.Status) -> Status:
    return Status(told.lat, told.lon, told.speed_mps, told.heading_deg, told.accuracy_m)


class _Episode:
    """One hard stop, or one DENM's event."""

    def __init__(self) -> None:
        self.warned = False
        self.until = 0.0


class _Followed:
    """What one pseudonym's beacons have shown."""

    def __init__(self, first: Beacon) -> None:
        self.last, self.stops, self.stop = first, Stops(BEACON_NOISE_MPS), _Episode()
        self.trail: deque[Status] = deque(maxlen=TRAIL_POINTS)
        self.trail_at = 0.0


@dataclass(frozen=True)
class Danger:
    """A stop or a hazard that the driver has not been warned of. It may not concern us."""

    kind: Literal["braking", "hazard"]
    beacon: Beacon
    place: Status
    episode: _Episode
    trail: tuple[Status, ...] = ()
    compared_with: float | None = None
    """The time of the earlier beacon beside which this one shows a stop. It must be true too."""

    def warning_for(self, us: Status) -> DriverWarning | None:
        away_m = us.distance_m(self.place)
        if self.kind == "braking":
            on_our_way = ahead.drives_ahead(us, self.place, self.trail)
        else:
            on_our_way = ahead.lies_ahead(us, self.place)
        if not on_our_way or (away_m or 0.0) > REACH_M[self.kind] or self.episode.warned:
            return None
        distance_m = None if away_m is None else round(away_m, 1)
        about = self.beacon
        return DriverWarning(
            kind=self.kind, pseudonym=about.pseudonym, time=about.time, distance_m=distance_m
        )

    def checks(self) -> Iterator[tuple[float, tuple[str, ...]]]:
        """The time of each beacon that must be verified first, and the verdicts that will do."""
        if self.beacon.by != "signature":
            yield self.beacon.time, ("signed",)
        if self.compared_with is not None:
            yield self.compared_with, ("signed", "relayed")

    def mark_warned(self) -> None:
        self.episode.warned = True


class Warner:
    """Follows the neighbors' stops and DENMs."""

    def __init__(self) -> None:
        self._followed: Cache[str, _Followed] = Cache(NEIGHBORS)
        self._hazards: Cache[Hashable, _Episode] = Cache(HAZARDS)
        self._decodes = False
        with suppress(MissingExtra):  # Now, or the first hazard would wait while it loads.
            self._decodes = schema.type_of("denm") is not None

    def dangers(self, event: Event) -> list[Danger]:
        if isinstance(event, Retracted) and (car := self._followed.get(event.pseudonym)):
            car.stops.forget_speeds()
        if not isinstance(event, Beacon) or event.doubt:
            return []
        found = [*self._stop_in(event), *(self._hazards_in(event) if event.urgent else ())]
        return [each for each in found if not each.episode.warned]

    def _stop_in(self, beacon: Beacon) -> Iterator[Danger]:
        status, surely = status_in(beacon), beacon.cause == "braking"
        if (car := self._followed.get(beacon.pseudonym)) is None:
            car = self._first_seen(beacon)
        elif beacon.time <= car.last.time:
            if surely:  # A later beacon has overtaken it.
                self._take(car, car.last, surely)
                yield Danger("braking", beacon, status, car.stop, tuple(car.trail))
            return
        elapsed = round((beacon.time - car.last.time) * SECOND)
        if car.last.lat is not None and jumps(status_in(car.last), status, elapsed):
            car.stops.forget_speeds()
            car.trail.clear()
        if beacon.time - car.trail_at >= ahead.TRAIL_STEP_S:
            car.trail.append(status)
            car.trail_at = beacon.time
        if self._take(car, beacon, surely):
            earlier = car.stops.compared_with
            since = None if earlier is None else earlier / SECOND
            yield Danger("braking", beacon, status, car.stop, tuple(car.trail), since)

    @staticmethod
    def _take(car: _Followed, beacon: Beacon, surely: bool) -> bool:
        """Whether it brakes hard."""
        car.last = beacon
        if beacon.speed_mps is None:
            return False
        if car.stops.take(round(beacon.time * SECOND), beacon.speed_mps, surely):
            car.stop = _Episode()
        return car.stops.braking

    def _first_seen(self, beacon: Beacon) -> _Followed:
        car, status = _Followed(beacon), status_in(beacon)
        for other in () if beacon.alert else self._followed.values():
            if other.stops.braking and 0 < (gap_s := beacon.time - other.last.time) < SUCCESSOR_S:
                off_m = status_in(other.last).after(gap_s).distance_m(status)
                if off_m is not None and off_m < SUCCESSOR_M:
                    self._take(car, beacon, surely=True)
                    car.stop = other.stop
        self._followed.put(beacon.pseudonym, car)
        return car

    def _hazards_in(self, beacon: Beacon) -> Iterator[Danger]:
        for data in filter(is_denm, unpack(beacon.payload)):
            # A change of pseudonym changes the station IDs in a message that is repeated.
            names: list[Hashable] = [station_ids.replaced(data, (*station_ids.places(data),), 0)]
            place, validity_s = status_in(beacon), VALIDITY_S
            if self._decodes and (message := decode(data)) is not None:
                told, situation = message["denm"]["management"], message["denm"].get("situation")
                if "termination" in told:
                    continue
                cause = situation and situation["eventType"]["causeCode"]
                names.append((beacon.pseudonym, *told["actionID"].values(), cause))
                where = Status(
                    told["eventPosition"]["latitude"], told["eventPosition"]["longitude"]
                )
                place = place if where.lat is None or where.lon is None else where
                validity_s = told.get("validityDuration", VALIDITY_S)
            known = (self._hazards.get(name) for name in names)
            episode = next((e for e in known if e and e.until > beacon.time), _Episode())
            episode.until = beacon.time + max(validity_s, 1)
            for name in names:
                self._hazards.put(name, episode)
            yield Danger("hazard", beacon, place, episode)

"""Where a scenario's members, crowd and attackers are. The members get the first trips."""

import math
from dataclasses import replace
from pathlib import Path
from random import Random

from obud.base.errors import SettingsError
from obud.base.parsers import Named
from obud.base.text import Note
from obud.lab.scenario.plan import Member, Scenario
from obud.lab.sim import fcd, scenarios
from obud.lab.sim.scenarios import HIGHWAY_M, LEAST_GAP_M, Point, Traffic, Trip
from obud.protocol.wire.status import Status
from obud.tracks.reader import read_track
from obud.tracks.track import Track

FOR_EVER_S = 1e7
MEMBERS_MPS = 30
"""On the highway, they drive east in the middle lane."""
HUDDLE = 1 / 40
"""In `static` they stand this far from the centre, in ranges."""
TRACK_STEP_S = 0.1
SAMPLES = 20
"""The moments at which a member's neighbors are counted, to fill the road."""


class Road:
    """The traffic of one scenario."""

    def __init__(self, scenario: Scenario, note: Note) -> None:
        self._scenario, self._plan, self._note = scenario, scenario.experiment, note
        self._rng, self._seconds = self._plan.stream("scenario"), self._plan.seconds + 3
        self._origin: Status | None = None
        """The first place that a track or a position gives. It lies at the centre."""
        self._tracks: dict[tuple[Path, Named], Trip] = {}
        own = [self._own_trip(each) for each in scenario.members]
        make = {
            "static": self._static,
            "highway": self._highway,
            "trace": self._trace,
            "tracks": self._along_tracks,
        }
        dealt, crowd = make[scenario.kind](own.count(None))
        self._members = [each or dealt.pop(0) for each in own]
        if scenario.files:
            crowd += self._escorts(crowd)
        moving = scenario.kind != "static" or any(own)
        self.traffic = Traffic([*self._members, *crowd], [], lambda _: False, moving)

    def attackers(self, count: int, start_s: float, end_s: float) -> list[Point]:
        """Their places, for an attack that lasts from one time to the other."""
        if self._scenario.kind == "static":
            return scenarios.around_the_centre(count, self._plan.range_m / 2)
        if self._scenario.kind == "highway":
            return [self.kept_near(each, start_s) for each in scenarios.roadside(count)]
        times = (start_s + (end_s - start_s) * (n + 0.5) / count for n in range(count))
        ways = [self._members[n % len(self._members)].at(time) for n, time in enumerate(times)]
        return [(east + 15, north) for east, north, _, _ in ways]

    def kept_near(self, attacker: Point, time_s: float) -> Point:
        """An attacker's place.

        On the highway, one that is left far behind is met again further on.
        """
        if self._scenario.kind != "highway":
            return attacker
        laps = round((MEMBERS_MPS * time_s - attacker[0]) / HIGHWAY_M)
        return attacker[0] + laps * HIGHWAY_M, attacker[1]

    def _static(self, count: int) -> tuple[list[Trip], list[Trip]]:
        """The members are the centre vehicle and some of its neighbors. All hear the same ones."""
        reach_m, crowd = self._plan.range_m, []
        off_m = reach_m * HUDDLE * (count > 1)
        for trip in scenarios.static(self._plan, self._rng).trips[len(self._scenario.members) :]:
            east, north = trip.points[0]
            away_m = math.hypot(east, north)
            scale = 1 - off_m / reach_m if away_m <= reach_m else 1 + off_m / away_m
            crowd.append(_standing((east * scale, north * scale)))
        return list(map(_standing, scenarios.around_the_centre(count, off_m))), crowd

    def _highway(self, count: int) -> tuple[list[Trip], list[Trip]]:
        """The paper's stretch of road travels with the members, so they stay in its middle."""
        ours, crowd = [], []
        for velocity, north in scenarios.lanes():
            starts = self._starts_in_lane(velocity - MEMBERS_MPS)
            if velocity == MEMBERS_MPS:
                starts = sorted(starts, key=abs)[count:]
                places = (LEAST_GAP_M * (n - (count - 1) / 2) for n in range(count))
                ours = [_passing(east, north, velocity) for east in places]
            crowd += [_passing(east, north, velocity) for east in starts]
        return ours, crowd

    def _starts_in_lane(self, gaining_mps: float) -> list[float]:
        """Where all those are at first that will be within the stretch at some time."""
        gained_m, starts = gaining_mps * self._seconds, []
        east = -HIGHWAY_M / 2 - max(gained_m, 0)
        while self._plan.neighbors:
            east += scenarios.gap_m(self._plan, self._rng)
            if east > HIGHWAY_M / 2 - min(gained_m, 0):
                break
            starts.append(east)
        return starts

    def _trace(self, count: int) -> tuple[list[Trip], list[Trip]]:
        """The members are those that stay longest. Before and after their trips, they park."""
        [file] = self._scenario.files
        trips = fcd.read(file, self._seconds, self._note, self._plan.start)
        if len(trips) < count:
            raise SettingsError(
                f"{file} has {len(trips)} vehicles in that time, and the groups need {count}; "
                "lower a count, or set a later start"
            )
        trips.sort(key=lambda each: each.times[0] - min(each.times[-1], self._seconds))
        return list(map(_parking, trips[:count])), trips[count:]

    def _along_tracks(self, count: int) -> tuple[list[Trip], list[Trip]]:
        """The members take the tracks in turn, and the crowd drives those that are left."""
        trips = list(map(self._track, self._scenario.files))
        turns = (divmod(n, len(trips)) for n in range(count))
        dealt = [_beside(trips[which], before) for before, which in turns]
        return dealt, [_beside(each, 0) for each in trips[count:]]

    def _own_trip(self, member: Member) -> Trip | None:
        settings = member.group.settings
        if "track" in settings:
            trip = self._track(settings["track"], settings.get("track_columns", ()))
            return _beside(trip, member.number - 1)
        if "position" in settings:
            place = self._point(Status(*settings["position"]))
            return _beside(_standing(place), member.number - 1)
        return None

    def _point(self, status: Status) -> Point:
        self._origin = self._origin or status
        return self._origin.offset_to(status) or (0, 0)

    def _track(self, file: Path, named: Named = ()) -> Trip:
        if (file, named) not in self._tracks:
            track = Track(read_track(file, self._note, named=named))
            times = [n * TRACK_STEP_S for n in range(round(self._seconds / TRACK_STEP_S) + 1)]
            seen = list(map(track.at, times))
            motions = [(each.speed_mps, each.heading_deg) for each in seen]
            self._tracks[file, named] = _parking(Trip(times, list(map(self._point, seen)), motions))
        return self._tracks[file, named]

    def _escorts(self, crowd: list[Trip]) -> list[Trip]:
        """Vehicles that keep company with the members, until those have enough in range."""
        members, reach_m, escorts = self._members, self._plan.range_m, list[Trip]()
        times = [self._plan.seconds * (n + 0.5) / SAMPLES for n in range(SAMPLES)]
        ways = [[each.at(time)[:2] for time in times] for each in members]
        near = [-1.0] * len(members)  # Each is counted as its own neighbor below.

        def count(trip: Trip) -> None:
            for sample, time in enumerate(times):
                if trip.times[0] <= time < trip.times[-1]:
                    place = trip.at(time)[:2]
                    for number, way in enumerate(ways):
                        near[number] += (math.dist(place, way[sample]) <= reach_m) / SAMPLES

        for trip in (*members, *crowd) if self._plan.neighbors else ():
            count(trip)
        while self._plan.neighbors and sum(near) / len(near) < self._plan.neighbors - 0.5:
            escorts.append(_somewhere_near(members[near.index(min(near))], reach_m, self._rng))
            count(escorts[-1])
        return escorts


def _standing(place: Point) -> Trip:
    return Trip([0, FOR_EVER_S], [place, place])


def _beside(trip: Trip, before: int) -> Trip:
    """The same trip for one more vehicle, clear of so many that make it already."""
    return replace(trip, shift=(0, -LEAST_GAP_M * before))


def _somewhere_near(trip: Trip, reach_m: float, rng: Random) -> Trip:
    east, north = scenarios.polar(reach_m * math.sqrt(rng.random()), rng.random())
    return replace(trip, shift=(trip.shift[0] + east, trip.shift[1] + north))


def _passing(east: float, north: float, velocity: float) -> Trip:
    """The trip of a vehicle while it is within the stretch of highway around the members."""
    times = [0.0, FOR_EVER_S]
    if gaining_mps := velocity - MEMBERS_MPS:
        times = sorted((end - east) / gaining_mps for end in (-HIGHWAY_M / 2, HIGHWAY_M / 2))
    return Trip(times, [(east + velocity * time, north) for time in times])


def _parking(trip: Trip) -> Trip:
    """That trip, by a vehicle that stands at its start before it, and at its end after it."""
    recorded, times, points = trip.recorded or [], trip.times, trip.points
    before, after = [(0.0, recorded[0][1])] * 2, [(0.0, recorded[-1][1])] * 2
    return Trip(
        [-1, times[0] - TRACK_STEP_S, *times, times[-1] + TRACK_STEP_S, FOR_EVER_S],
        [points[0], points[0], *points, points[-1], points[-1]],
        [*before, *recorded, *after],
        frozenset(leg + 2 for leg in trip.jumps),
    )

"""Who is on the road, where, and in range of whom. It has no clock, and is told each time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random
from typing import Final, NamedTuple

from nacl.signing import SigningKey

from obud.base.cache import Cache
from obud.base.errors import SettingsError
from obud.base.units import MS, SECOND
from obud.lab.attacks import INSIDERS, mount
from obud.lab.attacks.motion import MOTION_LIARS
from obud.lab.driver import CONVOY_MPS, Driver
from obud.lab.gps import Gps
from obud.lab.links import MAX_SENDERS
from obud.lab.sim import fcd, scenarios
from obud.lab.sim.channel import Attacker
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.issuer import Issuer
from obud.lab.sim.scenarios import Point, Traffic, Trip, standing_at
from obud.lab.sim.vehicle import EPOCH, Vehicle
from obud.lab.threat import Threat
from obud.protocol.constants import SLOT
from obud.protocol.wire import crypto
from obud.settings.table import Verification

SCENARIOS = {"static": scenarios.static, "highway": scenarios.highway, "trace": fcd.scenario}
DRAIN: Final = 2 * SECOND
"""Traffic goes on for up to this long after the count ends, so that the last beacons can finish."""
DENM_REPEATS: Final = 5
WARM_UP_S: Final = 2
"""With a crowd, a vehicle's receiver runs for this long before and after it is counted."""
Pair = tuple[Vehicle, Vehicle, float]
"""Two that are in range, and their distance."""


class Role(NamedTuple):
    """The settings of a vehicle of a scenario's groups."""

    verification: Verification
    beacon_hz: float
    live: bool


class World:
    """An experiment's vehicles and attackers. Call `move`, `link` and `wake` as time passes."""

    def __init__(
        self,
        plan: Experiment,
        traffic: Traffic,
        roles: Sequence[Role] = (),
        epoch: int = EPOCH,
        authority: SigningKey | None = None,
    ) -> None:
        """The first trips go to the `roles`, and if there are any, only those are counted."""
        self._plan, self._rules, self.traffic = plan, plan.rules(), traffic
        self._keys, self._clocks = plan.stream("keys"), plan.stream("clocks")
        self._equipment = plan.stream("equipment")
        self.epoch, self.end = epoch, epoch + round(plan.seconds * SECOND)
        self.halfway = (epoch + self.end) // 2
        # Junk that is dated beyond its certificate's end costs nothing, and a scenario may send it.
        spare = 60 * SECOND if roles or plan.attack == "early-stolen" else 0
        self.issuer = Issuer(plan, self._keys, epoch, self.end + DRAIN + spare, authority)
        # On ns-3, each frame takes air time and may carry beyond the range.
        self._spares_the_crowd = plan.crowd and plan.channel != "ns3"
        self._signs_quickly = plan.crowd and authority is None
        self._roles = {id(trip): role for trip, role in zip(traffic.trips, roles, strict=False)}
        self._upcoming = sorted(traffic.trips, key=lambda trip: -max(trip.times[0], 0))
        self._first_beacons, self._entered = self._newcomers(), 0
        self.vehicles: list[Vehicle] = []
        self.attackers: list[Attacker] = []
        self._enlisted = 0
        self.holders: Cache[bytes, int] = Cache(MAX_SENDERS)
        """By its certificate, each vehicle's number."""

    def _newcomers(self) -> dict[int, int]:
        """When each first sends, by the `id` of its trip. The centre vehicle has the first trip."""
        plan = self._plan
        if plan.newcomers and (self.traffic.moving or plan.newcomers > plan.neighbors):
            raise SettingsError("--newcomers are some of the --neighbors, in 'static'")
        span = min((self.end - self.halfway) * 3 // 4, 3 * SECOND if plan.pileup else self.end)
        trips = enumerate(self.traffic.trips[1 : 1 + plan.newcomers], 1)
        return {id(trip): self.halfway + span * n // plan.newcomers for n, trip in trips}

    def enlist(self, threat: Threat, points: list[Point], time_s: float = 0) -> list[Attacker]:
        """An attacker for each of these places, to begin at that time."""
        attackers = []
        for number, point in enumerate(points, self._enlisted):
            rng = self._plan.stream(f"attacker {point} {number}")
            kit = threat.kit(rng, crypto.issuer_of(self.issuer.public_key), standing_at(point))
            if threat.attack in INSIDERS:
                kit.credential_at = self.issuer.for_insider()
            if threat.attack in MOTION_LIARS:
                kit.way, kit.gps_hz = self._way_from(point, time_s, number), self._plan.gps
            attackers.append(Attacker(mount(threat.attack, kit), point, -1 - number))
        self._enlisted += len(points)
        return attackers

    def _way_from(
        self, point: Point, time_s: float, number: int
    ) -> Callable[[int], tuple[float, float, float, float]]:
        """An insider's path: with the convoy, or just ahead of the nearest member or vehicle."""
        trip, lead_s = Trip([0, 1], [point, (point[0], point[1] + CONVOY_MPS)]), 0.0
        if self.traffic.moving:
            trips = self.traffic.trips[: len(self._roles) or None]
            present = [each for each in trips if each.times[0] <= time_s < each.times[-1]]
            trip = min(present or trips, key=lambda each: math.dist(each.at(time_s)[:2], point))
            lead_s = 1 + number % 5 / 4
        return lambda now: trip.at((now - self.epoch) / SECOND + lead_s)

    def note_pseudonym(self, vehicle: Vehicle) -> None:
        self.holders.put(vehicle.certificate.raw, vehicle.number)

    def move(self, now: int) -> tuple[list[Vehicle], list[Vehicle]]:
        """Put each vehicle in its place. Returns those that have left, and those that are new."""
        left = [each for each in self.vehicles if each.trip.times[-1] <= each.trip_time_s(now)]
        for vehicle in left:
            vehicle.present, vehicle.in_range, vehicle.audience = False, [], []
        entered, elapsed_s = [], max(now - self.epoch, 0) / SECOND
        while self._upcoming and self._upcoming[-1].times[0] <= elapsed_s:
            entered.append(self._vehicle(self._upcoming.pop(), max(now, self.epoch)))
        self.vehicles = [each for each in self.vehicles if each.present] + entered
        for vehicle in self.vehicles:
            east, north, _, _ = vehicle.trip.at(vehicle.trip_time_s(now))
            vehicle.point = east, north
            vehicle.in_range, vehicle.measured_in_range = [], 0
            if self._roles:
                vehicle.measured = vehicle.watched = vehicle.member
                vehicle.in_crowd = self._plan.crowd and not vehicle.member
            else:
                vehicle.measured = self.traffic.measured(vehicle.point)
                if self._plan.crowd:
                    self._join_or_leave_the_crowd(vehicle, now)
                vehicle.watched = vehicle.measured or (self.traffic.moving and not vehicle.in_crowd)
        for attacker in self.attackers if self.traffic.moving else ():
            if way := attacker.attack.kit.way:
                attacker.move_to(way(now)[:2])
        return left, entered

    def _join_or_leave_the_crowd(self, vehicle: Vehicle, now: int) -> None:
        time_s = vehicle.trip_time_s(now)
        around = (vehicle.trip.at(time_s + each)[:2] for each in (-WARM_UP_S, WARM_UP_S))
        in_crowd = not (vehicle.measured or any(map(self.traffic.measured, around)))
        if vehicle.in_crowd and not in_crowd:
            vehicle.inbox.clear()
            vehicle.warm_at = now + WARM_UP_S * SECOND
        vehicle.in_crowd = in_crowd

    def _vehicle(self, trip: Trip, now: int) -> Vehicle:
        plan, rng, rules = self._plan, Random(self._keys.random()), self._rules
        error = round(self._clocks.uniform(-1, 1) * plan.clock_error_ms * MS)
        if trip is not self.traffic.trips[0]:
            error -= round(plan.clock_lag_ms * MS)
            if self._equipment.random() < plan.without_forecasts:
                rules = replace(rules, forecasts=False)
        self._entered += 1
        role, cost = self._roles.get(id(trip)), round(plan.verify_ms * MS)
        if role:
            rules, cost = role.verification.rules(), round(role.verification.verify_ms * MS)
        credential = self.issuer.credential(now + error, for_good=role is not None)
        authority = self.issuer.public_key
        vehicle = Vehicle(self._entered, trip, authority, rules, cost, rng, credential, self.epoch)
        if role:
            vehicle.member, vehicle.live = True, role.live
            vehicle.silent = not (role.beacon_hz or role.live)
            vehicle.schedule.set_rate(role.beacon_hz or SECOND / SLOT)
        vehicle.signs_quickly = self._signs_quickly
        vehicle.clock_error, vehicle.has_fix = error, not plan.no_fix
        vehicle.receiver.set_coarse_clock(plan.coarse_clocks)
        if plan.braking or plan.pileup or self._roles:
            stops = 0 if role else plan.braking  # A group that fell behind would lose its crowd.
            vehicle.driver = Driver(stops, plan.stream(f"driver {vehicle.number}"))
        if plan.gps:
            vehicle.gps = Gps(plan.gps, plan.stream(f"gps {vehicle.number}"))
        if (first_at := self._first_beacons.get(id(trip))) is not None:
            vehicle.newcomer, vehicle.denms_left, now = True, DENM_REPEATS * plan.denms, first_at
            vehicle.schedule.set_rate(plan.newcomer_hz)
        vehicle.plan_beacon(now, self.issuer.credential)
        self.note_pseudonym(vehicle)
        return vehicle

    def link(self) -> list[Pair]:
        """Tell each vehicle who is in its range. Returns those pairs, with their distances."""
        reach, pairs = self._plan.range_m, []
        west_to_east = sorted(self._near_a_receiver(), key=lambda vehicle: vehicle.point)
        for index, a in enumerate(west_to_east):
            for b in west_to_east[index + 1 :]:
                east, north = b.point[0] - a.point[0], b.point[1] - a.point[1]
                if east > reach:
                    break
                if (distance := math.sqrt(east * east + north * north)) <= reach:
                    a.in_range.append(b)
                    b.in_range.append(a)
                    a.measured_in_range += b.measured
                    b.measured_in_range += a.measured
                    pairs.append((a, b, distance))
        return pairs

    def _near_a_receiver(self) -> list[Vehicle]:
        """The vehicles, without those of the crowd that are too far off to affect any hint."""
        if not self._spares_the_crowd:
            return self.vehicles
        easts, reach = [v.point[0] for v in self.vehicles if not v.in_crowd], 2 * self._plan.range_m
        west, east = min(easts, default=0) - reach, max(easts, default=0) + reach
        return [each for each in self.vehicles if west <= each.point[0] <= east]

    def wake(self) -> None:
        """Spare the crowd the work that no receiver would notice."""
        plan = self._plan
        if not self._spares_the_crowd:
            for vehicle in self.vehicles:
                vehicle.audience = vehicle.in_range
            return
        receivers = [each for each in self.vehicles if not each.in_crowd]
        heard = {other for each in receivers for other in each.in_range}.union(receivers)
        for vehicle in self.vehicles:
            listened, vehicle.listens = vehicle.listens, vehicle in heard
            if vehicle.listens and not listened and plan.gps:  # It has no fix to go on from.
                vehicle.gps = Gps(plan.gps, Random(self._keys.random()))
            vehicle.awake = vehicle.listens or self._overheard(vehicle)
        for vehicle in self.vehicles:
            vehicle.audience = [each for each in vehicle.in_range if each.listens]
        for attacker in self.attackers:
            nearest_m = min((math.dist(attacker.point, v.point) for v in heard), default=math.inf)
            attacker.awake = nearest_m <= plan.range_m

    def _overheard(self, vehicle: Vehicle) -> bool:
        return any(each.overhears(vehicle, self._plan.range_m) for each in self.attackers)

    def pile_up(self) -> None:
        """Have some brake halfway, among the neighbors of the counted vehicle that has the most."""
        counted, plan = [each for each in self.vehicles if each.measured], self._plan
        around = max((each.in_range for each in counted), key=len, default=[])
        around = [each for each in around if not each.newcomer]
        for each in plan.stream("pileup").sample(around, min(plan.pileup, len(around))):
            each.piles_up_at = self.halfway

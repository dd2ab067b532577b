"""Who is on the road, where, and in range of whom. It has no clock, and is told each time."""

import math
from dataclasses import replace
from random import Random
from typing import Final

from obud.base.errors import SettingsError
from obud.base.units import MS, SECOND
from obud.lab import ORIGIN
from obud.lab.attacks import mount
from obud.lab.attacks.insiders import INSIDERS
from obud.lab.driver import Driver
from obud.lab.gps import Gps
from obud.lab.sim import fcd, scenarios
from obud.lab.sim.channel import Attacker
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.issuer import Issuer
from obud.lab.sim.scenarios import Point, Trip
from obud.lab.sim.vehicle import EPOCH, Vehicle
from obud.protocol.wire import crypto
from obud.protocol.wire.status import Status, displaced

SCENARIOS = {"static": scenarios.static, "highway": scenarios.highway, "trace": fcd.scenario}
DRAIN: Final = 2 * SECOND
"""Traffic goes on for up to this long after the count ends, so that the last beacons can finish."""
DENM_REPEATS: Final = 5


class World:
    """An experiment's vehicles and attackers. Call `move`, and then `link`, as time passes."""

    def __init__(self, plan: Experiment) -> None:
        self._plan, self._rules = plan, plan.rules()
        self._keys, self._clocks = plan.stream("keys"), plan.stream("clocks")
        self._equipment = plan.stream("equipment")
        self.scenario = SCENARIOS[plan.scenario](plan, plan.stream("scenario"))
        self.end = EPOCH + round(plan.seconds * SECOND)
        self.halfway = (EPOCH + self.end) // 2
        self.issuer = Issuer(plan, self._keys, self.end + DRAIN)
        self._upcoming = sorted(self.scenario.trips, key=lambda trip: -max(trip.times[0], 0))
        self._first_beacons, self._entered = self._newcomers(), 0
        self.vehicles: list[Vehicle] = []
        self.attackers = [self._attacker(n, at) for n, at in enumerate(self.scenario.attackers)]

    def _newcomers(self) -> dict[int, int]:
        """When each first sends, by the `id` of its trip. The centre vehicle has the first trip."""
        plan = self._plan
        if plan.newcomers and (self.scenario.moving or plan.newcomers > plan.neighbors):
            raise SettingsError("--newcomers are some of the --neighbors, in 'static'")
        span = min((self.end - self.halfway) * 3 // 4, 3 * SECOND if plan.pileup else self.end)
        trips = enumerate(self.scenario.trips[1 : 1 + plan.newcomers], 1)
        return {id(trip): self.halfway + span * n // plan.newcomers for n, trip in trips}

    def _attacker(self, number: int, point: Point) -> Attacker:
        plan, (lat, lon) = self._plan, displaced(ORIGIN, point[0], point[1])
        rng, here = plan.stream(f"attacker {point} {number}"), Status(lat, lon, 0.0, 0.0, 2.0)
        kit = plan.kit(rng, crypto.issuer_of(self.issuer.public_key), here)
        if plan.attack in INSIDERS:
            kit.credential_at = self.issuer.for_insider()
        return Attacker(mount(plan.attack, kit), point)

    def move(self, now: int) -> tuple[list[Vehicle], list[Vehicle]]:
        """Put each vehicle in its place. Returns those that have left, and those that are new."""
        left = [each for each in self.vehicles if each.trip.times[-1] <= each.trip_time_s(now)]
        for vehicle in left:
            vehicle.present = False
        entered = []
        while self._upcoming and self._upcoming[-1].times[0] <= max(now - EPOCH, 0) / SECOND:
            entered.append(self._vehicle(self._upcoming.pop(), max(now, EPOCH)))
        self.vehicles = [each for each in self.vehicles if each.present] + entered
        for vehicle in self.vehicles:
            east, north, _, _ = vehicle.trip.at(vehicle.trip_time_s(now))
            vehicle.point = east, north
            vehicle.measured = self.scenario.measured(vehicle.point)
            vehicle.watched = self.scenario.moving or vehicle.measured
            vehicle.in_range, vehicle.measured_in_range = [], 0
        return left, entered

    def _vehicle(self, trip: Trip, now: int) -> Vehicle:
        plan, rng, rules = self._plan, Random(self._keys.random()), self._rules
        error = round(self._clocks.uniform(-1, 1) * plan.clock_error_ms * MS)
        if trip is not self.scenario.trips[0]:
            error -= round(plan.clock_lag_ms * MS)
            if self._equipment.random() < plan.without_forecasts:
                rules = replace(rules, forecasts=False)
        self._entered += 1
        credential, cost = self.issuer.credential(now + error), round(plan.verify_ms * MS)
        vehicle = Vehicle(self._entered, trip, self.issuer.public_key, rules, cost, rng, credential)
        vehicle.clock_error, vehicle.has_fix = error, not plan.no_fix
        vehicle.receiver.set_coarse_clock(plan.coarse_clocks)
        if plan.braking or plan.pileup:
            vehicle.driver = Driver(plan.braking, plan.stream(f"driver {vehicle.number}"))
        if plan.gps:
            vehicle.gps = Gps(plan.gps, plan.stream(f"gps {vehicle.number}"))
        if (first_at := self._first_beacons.get(id(trip))) is not None:
            vehicle.newcomer, vehicle.denms_left, now = True, DENM_REPEATS * plan.denms, first_at
            vehicle.schedule.set_rate(plan.newcomer_hz)
        vehicle.plan_beacon(now, self.issuer.credential)
        return vehicle

    def link(self) -> list[tuple[Vehicle, Vehicle, float]]:
        """Tell each vehicle who is in its range. Returns those pairs, with their distances."""
        reach, pairs = self._plan.range_m, []
        west_to_east = sorted(self.vehicles, key=lambda vehicle: vehicle.point)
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

    def pile_up(self) -> None:
        """Have some brake halfway, among the neighbors of the counted vehicle that has the most."""
        counted, plan = [each for each in self.vehicles if each.measured], self._plan
        around = max((each.in_range for each in counted), key=len, default=[])
        around = [each for each in around if not each.newcomer]
        for each in plan.stream("pileup").sample(around, min(plan.pileup, len(around))):
            each.piles_up_at = self.halfway

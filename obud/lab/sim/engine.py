"""The simulated world and its clock."""

import gc
import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from random import Random
from typing import Final

from nacl.signing import SigningKey

from obud.base import plugins
from obud.base.errors import ObudError, SettingsError
from obud.base.units import MS, SECOND
from obud.lab import ORIGIN
from obud.lab.attacks import mount
from obud.lab.attacks.base import from_an_attacker
from obud.lab.attacks.insiders import INSIDERS
from obud.lab.driver import Driver
from obud.lab.gps import Gps
from obud.lab.sim import fcd, huge_pages, scenarios
from obud.lab.sim.channel import Attacker, Channel, Frame, Ideal
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.ns3 import Ns3
from obud.lab.sim.record import Record
from obud.lab.sim.scenarios import Point, Trip
from obud.lab.sim.shared_beacon import SharedBeacon
from obud.lab.sim.vehicle import EPOCH, Vehicle
from obud.lab.tally import Result
from obud.protocol.constants import SLOT
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.beacon import MalformedBeacon
from obud.protocol.wire.status import Status, displaced

SCENARIOS = {"static": scenarios.static, "highway": scenarios.highway, "trace": fcd.scenario}

DRAIN: Final = 2 * SECOND
"""Traffic goes on for up to this long after the count ends, so that the last beacons can finish."""
DENM_REPEATS: Final = 5
NEAR: Final = 0.75
"""As in the paper, a moving pair's discovery counts once it has been this near, of the range."""


class Simulation:
    def __init__(self, experiment: Experiment, keep_rows: bool = False) -> None:
        self.experiment, self._rules = experiment, experiment.rules()
        # Separate streams, so that two policies meet the same traffic and the same losses.
        self._keys, self._clocks = self._stream("keys"), self._stream("clocks")
        self._equipment = self._stream("equipment")
        self._jitter, self._delays = round(experiment.jitter_ms * MS), self._stream("jitter")
        self.scenario = SCENARIOS[experiment.scenario](experiment, self._stream("scenario"))
        self._authority = SigningKey(self._keys.randbytes(32))
        self.end = EPOCH + round(experiment.seconds * SECOND)
        self.record = Record(experiment, self.scenario.moving, self.end, keep_rows)
        self.vehicles: list[Vehicle] = []
        self.on_beacon: Callable[[Vehicle, SharedBeacon, list[Vehicle]], None] | None = None
        """If set, it is told of each genuine beacon and who heard it."""
        self._agenda: list[tuple[int, int, Vehicle | Attacker | Frame]] = []
        self._scheduled = self._entered = 0
        self._period = round(SECOND / experiment.rate)
        self._start = EPOCH - round(experiment.head_start * SECOND) * bool(experiment.attackers)
        self._upcoming = sorted(self.scenario.trips, key=lambda trip: -max(trip.times[0], 0))
        self._halfway = (EPOCH + self.end) // 2
        self._first_beacons = self._newcomers()
        self._attackers = [self._attacker(point) for point in self.scenario.attackers]

    def _stream(self, purpose: str) -> Random:
        return Random(f"{self.experiment.seed} {purpose}")

    def _newcomers(self) -> dict[int, int]:
        """When each first sends, by the `id` of its trip. The centre vehicle has the first trip."""
        plan = self.experiment
        if plan.newcomers and (self.scenario.moving or plan.newcomers > plan.neighbors):
            raise SettingsError("--newcomers are some of the --neighbors, in 'static'")
        span = min((self.end - self._halfway) * 3 // 4, 3 * SECOND if plan.pileup else self.end)
        trips = enumerate(self.scenario.trips[1 : 1 + plan.newcomers], 1)
        return {id(trip): self._halfway + span * n // plan.newcomers for n, trip in trips}

    def _pile_up(self) -> None:
        """Among the neighbors of the counted vehicle that has the most."""
        counted = [each for each in self.vehicles if each.measured]
        around = max((each.in_range for each in counted), key=len, default=[])
        around = [each for each in around if not each.newcomer]
        for each in self._stream("pileup").sample(around, min(self.experiment.pileup, len(around))):
            each.piles_up_at = self._halfway

    def _credential(self, time: int) -> certificate.Credential:
        """One that is valid at `time`. Lifetimes are aligned, as an authority's are."""
        slack_s = math.ceil((self.experiment.clock_error_ms + self.experiment.clock_lag_ms) / 1000)
        start_s, end_s = EPOCH // SECOND - slack_s, (self.end + DRAIN) // SECOND + 2 + slack_s
        if self.experiment.attack == "early-stolen":
            end_s += 60  # Junk that is dated beyond its certificate's end costs nothing.
        if (lifetime_s := self.experiment.lifetime) is not None:
            begun_s = max(time - EPOCH, 0) // (lifetime_s * SECOND) * lifetime_s + EPOCH // SECOND
            start_s = begun_s if begun_s > EPOCH // SECOND else start_s
            end_s = min(begun_s + lifetime_s, max(end_s, begun_s + 1))
        return certificate.issue(self._authority, self._keys.randbytes(32), start_s, end_s)

    def _attacker(self, point: Point) -> Attacker:
        rng = self._stream(f"attacker {point} {len(self._agenda)}")
        issuer = crypto.issuer_of(bytes(self._authority.verify_key))
        lat, lon = displaced(ORIGIN, point[0], point[1])
        kit = self.experiment.kit(rng, issuer, Status(lat, lon, 0.0, 0.0, 2.0))
        if self.experiment.attack in INSIDERS:
            kit.credential_at = partial(self._insiders_credential, [self._credential(EPOCH)])
        attacker = Attacker(mount(self.experiment.attack, kit), point)
        self._at(self._start + rng.randrange(self._period), attacker)
        return attacker

    def _insiders_credential(
        self, held: list[certificate.Credential], now: int
    ) -> certificate.Credential | None:
        if now >= held[0].certificate.not_after:
            held[0] = self._credential(now)
        self.record.liars.add(held[0].certificate.pseudonym)
        return held[0] if now >= EPOCH else None

    def _at(self, time: int, sender: Vehicle | Attacker | Frame) -> None:
        self._scheduled += 1
        heapq.heappush(self._agenda, (time, self._scheduled, sender))

    def run(self, progress: Callable[[float], None] = lambda _: None) -> Result:
        """`progress` is told the simulated seconds so far."""
        plan = self.experiment
        channel: Channel = (
            Ns3(plan.range_m, plan.seed, self._start, self._deliver)
            if plan.channel == "ns3"
            else Ideal(plan.range_m, plan.loss, self._stream("channel"), self._deliver)
        )
        # The collector would spend a fifth of the time on queues that hold no cycles.
        gc.disable()
        try:
            last = self._run_slots(channel, progress)
        finally:
            channel.close()
            gc.freeze()  # These two move everything to the oldest generation, unexamined.
            gc.unfreeze()
            gc.enable()
        for vehicle in self.vehicles:
            self._settle(vehicle, last)
        return self.record.result()

    def _run_slots(self, channel: Channel, progress: Callable[[float], None]) -> int:
        """Returns the time of the last action."""
        agenda, moving, time = self._agenda, self.scenario.moving, self._start
        for now in range(self._start, self.end + DRAIN, SLOT):
            channel.advance(now)
            if moving or now == self._start:
                self._move(now)
                channel.place(self.vehicles, self._attackers)
            if self.experiment.pileup and now <= self._halfway < now + SLOT:
                self._pile_up()
            if now - SLOT < self.end <= now:
                self._note_queues(now)
            if now > self.end + SLOT and not self.record.pending:
                break
            while agenda and agenda[0][0] < now + SLOT:
                time, _, sender = heapq.heappop(agenda)
                channel.advance(time)
                if isinstance(sender, Frame):
                    self._put_on_air(sender, channel, time)
                elif isinstance(sender, Attacker):
                    self._forge(sender, channel, time)
                elif sender.present:
                    self._beacon(sender, channel, time)
            if (now - self._start) % SECOND == SECOND - SLOT:
                huge_pages.request()
            if moving and (now - self._start) % (20 * SECOND) == 10 * SECOND:
                gc.collect()
            progress((min(now + SLOT, self.end) - EPOCH) / SECOND)
        return time

    def _settle(self, vehicle: Vehicle, now: int) -> None:
        vehicle.catch_up(now)
        self._collect(vehicle)

    def _collect(self, vehicle: Vehicle) -> None:
        if (failure := vehicle.receiver.policy_failure) is not None:
            cause = plugins.describe(failure)
            raise ObudError(f"{self.experiment.policy} failed with {cause}") from failure
        self.record.collect(vehicle)

    def _note_queues(self, now: int) -> None:
        for vehicle in self.vehicles:
            if vehicle.measured:
                vehicle.catch_up(now)
                self.record.queues.append(sum(vehicle.receiver.snapshot().queued.values()))

    def _move(self, now: int) -> None:
        for vehicle in self.vehicles:
            if vehicle.trip.times[-1] <= vehicle.trip_time_s(now):
                self._settle(vehicle, now)
                self.record.awareness.left(vehicle)
                vehicle.present = False
        self.vehicles = [each for each in self.vehicles if each.present]
        while self._upcoming and self._upcoming[-1].times[0] <= max(now - EPOCH, 0) / SECOND:
            self._enter(self._upcoming.pop(), max(now, EPOCH))
        for vehicle in self.vehicles:
            east, north, _, _ = vehicle.trip.at(vehicle.trip_time_s(now))
            vehicle.point = east, north
            vehicle.measured = self.scenario.measured(vehicle.point)
            vehicle.watched = self.scenario.moving or vehicle.measured
            vehicle.in_range, vehicle.measured_in_range = [], 0
        self._link(counting=now < self.end)

    def _enter(self, trip: Trip, now: int) -> None:
        plan, rng = self.experiment, Random(self._keys.random())
        public_key, cost = bytes(self._authority.verify_key), round(plan.verify_ms * MS)
        error = round(self._clocks.uniform(-1, 1) * plan.clock_error_ms * MS)
        if trip is not self.scenario.trips[0]:
            error -= round(plan.clock_lag_ms * MS)
        self._entered += 1
        credential = self._credential(now + error)
        rules = self._rules
        if trip is not self.scenario.trips[0] and self._equipment.random() < plan.without_forecasts:
            rules = replace(rules, forecasts=False)
        vehicle = Vehicle(self._entered, trip, public_key, rules, cost, rng, credential)
        vehicle.clock_error, vehicle.has_fix = error, not plan.no_fix
        vehicle.receiver.set_coarse_clock(plan.coarse_clocks)
        if plan.braking or plan.pileup:
            vehicle.driver = Driver(plan.braking, self._stream(f"driver {vehicle.number}"))
        if plan.gps:
            vehicle.gps = Gps(plan.gps, self._stream(f"gps {vehicle.number}"))
        self.vehicles.append(vehicle)
        if (first_at := self._first_beacons.get(id(trip))) is not None:
            vehicle.newcomer, vehicle.denms_left, now = True, DENM_REPEATS * plan.denms, first_at
            vehicle.set_rate(plan.newcomer_hz)
        vehicle.schedule(now, self._credential)
        self._at(vehicle.next_beacon, vehicle)

    def _link(self, counting: bool) -> None:
        """Work out who is in range of whom."""
        reach = self.experiment.range_m
        near = reach * NEAR if self.scenario.moving else reach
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
                    if counting and distance <= near:
                        self.record.should_find(a, b)
                        self.record.should_find(b, a)
        self.record.densities += [len(each.in_range) for each in self.vehicles if each.measured]

    def _beacon(self, sender: Vehicle, channel: Channel, now: int) -> None:
        beacon = sender.beacon(now, self.scenario.moving)
        self._collect(sender)
        self.record.sent(sender, beacon, now)
        frame = Frame(sender, beacon, len(beacon.raw))
        frame.hard_stop = sender.driver is not None and sender.driver.braking
        frame.piling_up, frame.urgent = sender.piling_up, sender.urgent
        self._send(frame, channel, now)
        pseudonym = sender.pseudonym
        sender.schedule(now + 1, self._credential)
        self._at(sender.next_beacon, sender)
        if (
            sender.pseudonym != pseudonym
            and not self.scenario.moving
            and sender.next_beacon < self.end
        ):
            for other in sender.in_range:
                self.record.should_find(other, sender)

    def _forge(self, attacker: Attacker, channel: Channel, now: int) -> None:
        self._at(now + self._period, attacker)
        datagram = attacker.attack.forge(now)
        if datagram is None:
            return
        try:
            beacon = SharedBeacon(datagram, now)
        except MalformedBeacon as error:
            self._send(Frame(attacker, error.reason, len(datagram)), channel, now)
            return
        if self.record.liars and not from_an_attacker(datagram):
            self.record.genuine.add(beacon.digest)  # An insider signed this one properly.
        self._send(Frame(attacker, beacon, len(datagram)), channel, now)

    def _send(self, frame: Frame, channel: Channel, now: int) -> None:
        if self._jitter:
            self._at(now + self._delays.randrange(self._jitter + 1), frame)
        else:
            channel.send(frame, now)

    def _put_on_air(self, frame: Frame, channel: Channel, now: int) -> None:
        if isinstance(frame.content, SharedBeacon):
            frame.content.arrival = now
        if isinstance(frame.sender, Attacker) or frame.sender.present:
            channel.send(frame, now)

    def _deliver(
        self, frame: Frame, hearers: list[Vehicle], eavesdroppers: list[Attacker], now: int
    ) -> None:
        sender, beacon = frame.sender, frame.content
        if not isinstance(beacon, SharedBeacon):
            for vehicle in hearers:
                vehicle.receiver.refuse(beacon)
            return
        for vehicle in hearers:
            vehicle.inbox.append(beacon)
        if isinstance(sender, Vehicle):
            self.record.heard(sender, beacon, frame, hearers, now)
            for attacker in eavesdroppers:
                attacker.attack.overhear(beacon, now)
            if self.on_beacon:
                self.on_beacon(sender, beacon, hearers)


def simulate(experiment: Experiment) -> Result:
    return Simulation(experiment).run()

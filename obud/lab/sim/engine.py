"""The simulated channel and its clock. Within range, a datagram arrives at once or not at all."""

import gc
import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from random import Random

from nacl.signing import SigningKey

from obud.lab import ORIGIN
from obud.lab.attacks import ATTACKS
from obud.lab.attacks.base import Attack, Kit, from_an_attacker
from obud.lab.attacks.insiders import INSIDERS
from obud.lab.sim import fcd, scenarios
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.record import Record
from obud.lab.sim.scenarios import Point, Trip
from obud.lab.sim.shared_beacon import SharedBeacon
from obud.lab.sim.vehicle import EPOCH, Vehicle
from obud.lab.tally import Result
from obud.protocol.constants import MS, SECOND, SLOT
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.beacon import MalformedBeacon
from obud.protocol.wire.status import Status, displaced

SCENARIOS = {"static": scenarios.static, "highway": scenarios.highway, "trace": fcd.scenario}

DRAIN = 2 * SECOND
"""Traffic goes on for up to this long after the count ends, so that the last beacons can finish."""
NEAR = 0.75
"""As in the paper, a moving pair's discovery counts once it has been this near, of the range."""


@dataclass
class Attacker:
    attack: Attack
    point: Point
    in_range: list[Vehicle] = field(default_factory=list)


class Simulation:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        # Separate streams, so that two policies meet the same traffic and the same losses.
        self._channel, self._keys = self._stream("channel"), self._stream("keys")
        self.scenario = SCENARIOS[experiment.scenario](experiment, self._stream("scenario"))
        self._authority = SigningKey(self._keys.randbytes(32))
        self.end = EPOCH + round(experiment.seconds * SECOND)
        self.record = Record(self.scenario, experiment.policy, self.end)
        self.vehicles: list[Vehicle] = []
        self.on_beacon: Callable[[Vehicle, SharedBeacon, list[Vehicle]], None] | None = None
        """If set, it is told of each genuine beacon and who heard it."""
        self._agenda: list[tuple[int, int, Callable[[int], None]]] = []
        self._order = count()
        self._start = EPOCH - round(experiment.head_start * SECOND) * bool(experiment.attackers)
        self._now = self._start
        self._upcoming = sorted(self.scenario.trips, key=lambda trip: -max(trip.times[0], 0))
        self._attackers = [self._attacker(point) for point in self.scenario.attackers]
        self._overhearing: dict[Vehicle, list[Attack]] = {}

    def _stream(self, purpose: str) -> Random:
        return Random(f"{self.experiment.seed} {purpose}")

    def _credential(self) -> certificate.Credential:
        start_s, end_s = EPOCH // SECOND, (self.end + DRAIN) // SECOND + 2
        return certificate.issue(self._authority, self._keys.randbytes(32), start_s, end_s)

    def _attacker(self, point: Point) -> Attacker:
        rng = self._stream(f"attacker {point} {len(self._agenda)}")
        issuer = crypto.issuer_of(bytes(self._authority.verify_key))
        kit = Kit(rng, issuer, Status(*displaced(ORIGIN, *point), 0, 0, 2), self.experiment.life)
        if self.experiment.attack in INSIDERS:
            credential = self._credential()
            kit.credential_at = lambda now: credential if now >= EPOCH else None
            self.record.liars.add(credential.certificate.pseudonym)
        attacker = Attacker(ATTACKS[self.experiment.attack](kit), point)
        period = round(SECOND / self.experiment.rate)
        self._at(self._start + rng.randrange(period), partial(self._forge, attacker, period))
        return attacker

    def _at(self, time: int, action: Callable[[int], None]) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), action))

    def run(self, progress: Callable[[float], None] = lambda _: None) -> Result:
        """`progress` is told the simulated seconds so far."""
        # The collector would spend a fifth of the time on queues that hold no cycles.
        gc.disable()
        try:
            for now in range(self._start, self.end + DRAIN, SLOT):
                if self.scenario.moving or now == self._start:
                    self._move(now)
                if now - SLOT < self.end <= now:
                    self._note_queues(now)
                if now > self.end + SLOT and not self.record.pending:
                    break
                while self._agenda and self._agenda[0][0] < now + SLOT:
                    self._now, _, action = heapq.heappop(self._agenda)
                    action(self._now)
                if self.scenario.moving and (now - self._start) % (20 * SECOND) == 10 * SECOND:
                    gc.collect()
                progress((min(now + SLOT, self.end) - EPOCH) / SECOND)
        finally:
            gc.freeze()  # These two move everything to the oldest generation, unexamined.
            gc.unfreeze()
            gc.enable()
        for vehicle in self.vehicles:
            self._settle(vehicle, self._now)
        return self.record.result()

    def _settle(self, vehicle: Vehicle, now: int) -> None:
        vehicle.catch_up(now)
        self.record.collect(vehicle)

    def _note_queues(self, now: int) -> None:
        for vehicle in self.vehicles:
            if self.scenario.measured(vehicle.point):
                vehicle.catch_up(now)
                self.record.queues.append(sum(vehicle.receiver.queued().values()))

    def _move(self, now: int) -> None:
        time_s = max(now - EPOCH, 0) / SECOND
        for vehicle in self.vehicles:
            if vehicle.trip.times[-1] <= time_s:
                self._settle(vehicle, now)
        self.vehicles = [each for each in self.vehicles if each.trip.times[-1] > time_s]
        while self._upcoming and self._upcoming[-1].times[0] <= time_s:
            self._enter(self._upcoming.pop(), max(now, EPOCH))
        for vehicle in self.vehicles:
            vehicle.point = vehicle.trip.at(time_s)[:2]
            vehicle.watched = self.scenario.moving or self.scenario.measured(vehicle.point)
            vehicle.in_range = []
        self._link(counting=now < self.end)

    def _enter(self, trip: Trip, now: int) -> None:
        experiment, rng = self.experiment, Random(self._keys.random())
        public_key, cost = bytes(self._authority.verify_key), round(experiment.verify_ms * MS)
        vehicle = Vehicle(trip, self._credential(), public_key, experiment.rules(), cost, rng)
        self.vehicles.append(vehicle)
        if (first := vehicle.sender.next_slot(now)) is not None:
            vehicle.next_beacon = first
            self._at(first, partial(self._beacon, vehicle))

    def _link(self, counting: bool) -> None:
        """Work out who is in range of whom."""
        reach, pairs = self.experiment.range_m, self.record.pairs
        near = reach * NEAR if self.scenario.moving else reach
        west_to_east = sorted(self.vehicles, key=lambda vehicle: vehicle.point)
        for index, a in enumerate(west_to_east):
            for b in west_to_east[index + 1 :]:
                if b.point[0] - a.point[0] > reach:
                    break
                if (distance := math.dist(a.point, b.point)) <= reach:
                    a.in_range.append(b)
                    b.in_range.append(a)
                    if counting and distance <= near:
                        if a.watched:
                            pairs[a.pseudonym, b.pseudonym] = None
                        if b.watched:
                            pairs[b.pseudonym, a.pseudonym] = None
        self.record.densities += [
            len(each.in_range) for each in self.vehicles if self.scenario.measured(each.point)
        ]
        self._overhearing = {vehicle: [] for vehicle in self.vehicles}
        for attacker in self._attackers:
            attacker.in_range = [
                each for each in self.vehicles if math.dist(each.point, attacker.point) <= reach
            ]
            for vehicle in attacker.in_range:
                self._overhearing[vehicle].append(attacker.attack)

    def _beacon(self, sender: Vehicle, now: int) -> None:
        if sender not in self._overhearing:
            return  # Its trip has ended.
        beacon, record = sender.beacon(now), self.record
        record.collect(sender)
        record.genuine.add(beacon.digest)
        chance, loss = self._channel.random, self.experiment.loss
        hearers = [vehicle for vehicle in sender.in_range if chance() >= loss]
        for vehicle in hearers:
            vehicle.inbox.append(beacon)
            if vehicle.watched:
                record.heard(vehicle, beacon, now)
        for attack in self._overhearing[sender]:
            attack.overhear(beacon, now)
        if self.on_beacon:
            self.on_beacon(sender, beacon, hearers)
        self._at(now + SLOT, partial(self._beacon, sender))

    def _forge(self, attacker: Attacker, period: int, now: int) -> None:
        self._at(now + period, partial(self._forge, attacker, period))
        datagram = attacker.attack.forge(now)
        if datagram is None:
            return
        try:
            beacon = SharedBeacon(datagram, now)
        except MalformedBeacon as error:
            for vehicle in attacker.in_range:
                vehicle.receiver.admission.refuse(error.reason)
            return
        if self.record.liars and not from_an_attacker(datagram):
            self.record.genuine.add(beacon.digest)  # An insider signed this one properly.
        for vehicle in attacker.in_range:
            vehicle.inbox.append(beacon)


def simulate(experiment: Experiment) -> Result:
    return Simulation(experiment).run()

"""One simulated vehicle: the real sender and receiver, and a verifier on virtual time."""

from collections.abc import Callable
from random import Random
from typing import Final

from obud.base.units import SECOND
from obud.lab.attacks.base import DENM
from obud.lab.driver import CONVOY_MPS, Driver
from obud.lab.gps import Gps, exact_status
from obud.lab.sim.crowd import HintModel
from obud.lab.sim.frame import Frame
from obud.lab.sim.scenarios import Point, Trip
from obud.lab.sim.shared_beacon import SharedBeacon, quick_signature
from obud.protocol.emergencies.onsets import FIX_NOISE_MPS, SENSOR_NOISE_MPS, Onsets
from obud.protocol.events import Job
from obud.protocol.reasons import Cause
from obud.protocol.receiver import Receiver
from obud.protocol.rules import Rules
from obud.protocol.schedule import Schedule
from obud.protocol.sender import Sender
from obud.protocol.wire.certificate import Credential
from obud.protocol.wire.status import UNKNOWN, Status

EPOCH: Final = 1_797_854_400 * SECOND
"""When beaconing starts, on virtual time."""

SENSOR_PERIOD: Final = SECOND // 50
"""Without a GPS model, a vehicle knows its exact speed this often."""


class HardStop:
    """One of a vehicle's stops, in true time."""

    def __init__(self, began: int, piling_up: bool) -> None:
        self.began, self.piling_up = began, piling_up
        self.noticed: int | None = None
        """When its own source showed it, which is when an alert leaves."""


class Vehicle:
    """A vehicle. Its methods take true time, and its parts see that plus `clock_error`."""

    def __init__(
        self,
        number: int,
        trip: Trip,
        authority: bytes,
        rules: Rules,
        cost: int,
        rng: Random,
        credential: Credential,
        epoch: int,
    ) -> None:
        self.number, self.trip, self._cost, self._epoch = number, trip, cost, epoch
        self._own: set[bytes] = set()
        self.receiver = Receiver(authority, rules, rng, self._own)
        self.schedule = Schedule(
            self._hints,
            self.receiver.sends_forecasts,
            alerts=self.receiver.sends_alerts,
        )
        self._model = HintModel(rules, cost, rng)
        self.signs_quickly = False
        self._take(credential, 0)
        self.clock_error = 0
        self.has_fix = True
        """Whether its receiver is told where it is. Its beacons always say so."""
        self.driver: Driver | None = None
        self.gps: Gps | None = None
        self.piles_up_at: int | None = None
        self.piling_up = self.newcomer = False
        self.stop: HardStop | None = None
        """The one that it is in."""
        self.wakes_at: int | None = None
        """Between two beacons, when it next looks at its source or sends a copy of an alert."""
        self._looks_at: int | None = None
        self._onsets: Onsets | None = None
        self.denms_left = self.status_at = 0
        self.status = UNKNOWN
        """What its source said for its last beacon."""
        self.next_beacon = 0
        self.point: Point = (0.0, 0.0)
        self.in_range: list[Vehicle] = []
        self.audience: list[Vehicle] = []
        """Those in range that listen."""
        self.measured_in_range = 0
        self.present = True
        self.watched = False
        """Whether the harness records what it hears."""
        self.measured = False
        """Whether its waits count."""
        self.member = False
        """It is one of a scenario's groups."""
        self.live = False
        """A real daemon sends and receives for it. Whoever runs that empties its inbox."""
        self.silent = False
        """It only listens."""
        self.in_crowd = False
        """Its receiver rests, and a model gives its hints."""
        self.listens = True
        """Whether it is in some receiver's range. If not, it needs no hints and no noisy fixes."""
        self.awake = True
        """Whether a receiver or an attacker hears it. If not, its frames need no datagrams."""
        self.warm_at = 0
        """After it has left the crowd, when its receiver will have caught up."""
        self.inbox: list[Frame] = []
        self._seals: tuple[bytes, ...] = ()
        self._job: Job | None = None
        self._done_at = 0

    def _take(self, credential: Credential, now: int) -> None:
        self.certificate = credential.certificate
        self.pseudonym = credential.certificate.pseudonym
        self._own.add(credential.certificate.raw)
        sender = Sender(credential)
        sign = sender.sign
        sender.sign = lambda part: quick_signature(part) if self.signs_quickly else sign(part)
        self.schedule.change_pseudonym(sender, now)
        self.receiver.forget_failures()

    def _hints(self, now: int, since: int) -> list[bytes]:
        if self.in_crowd:
            return self._model.hints(since - self.clock_error) if self.listens else []
        return self.receiver.take_hints(now, since)

    @property
    def in_a_convoy(self) -> bool:
        """Where all keep their places on the radio, whether its beacons tell of a drive north."""
        return self.driver is not None or self.gps is not None

    def trip_time_s(self, now: int) -> float:
        return max(now - self._epoch, 0) / SECOND - (self.driver.delay_s if self.driver else 0.0)

    def plan_beacon(self, earliest: int, issue: Callable[[int], Credential]) -> None:
        """Set `next_beacon`, under a new pseudonym if this one has no slot left."""
        earliest += self.clock_error
        while (slot := self.schedule.next_slot(earliest)) is None:
            self._take(issue(self.certificate.not_after), earliest)
        self.next_beacon = slot - self.clock_error

    def catch_up(self, now: int) -> None:
        """Work through the inbox and run the verifier, in order of time, up to `now`.

        Others learn of the results only from our beacons, so this can wait until one is due.
        Doing a slot's work in one go keeps this receiver in the processor's cache.
        """
        if self.in_crowd or self.live:
            return
        for frame in self.inbox:
            if frame.beacon is None:
                self.receiver.refuse(frame.fault)
            else:
                self._reach(frame.beacon.arrival + self.clock_error, frame.beacon)
        self._reach(now + self.clock_error, None)
        self.inbox.clear()

    def _reach(self, local: int, beacon: SharedBeacon | None) -> None:
        """Run the verifier up to a moment, at which that beacon arrives."""
        receiver, job, next_beacon = self.receiver, self._job, self.next_beacon + self.clock_error
        while job is not None and self._done_at <= local:
            receiver.finish(job, job.run(), self._done_at)
            job = receiver.next_job(self._done_at, next_beacon)
            self._done_at += self._cost
        if beacon is not None:
            receiver.receive_beacon(beacon, local)
        if job is None:
            job, self._done_at = receiver.next_job(local, next_beacon), local + self._cost
        self._job = job

    def beacon(self, now: int, moving: bool) -> Frame:
        if not self.awake:
            return self._empty_frame(now)
        self.catch_up(now)
        local = now + self.clock_error
        self.drive(now, moving)
        denm, self.denms_left = DENM if self.denms_left else None, max(self.denms_left - 1, 0)
        if not self.in_crowd:
            self.receiver.tick(local, self.status if self.has_fix else UNKNOWN)
        elif self.listens:
            self._model.hear(self.inbox, now)
        self.inbox = []
        frame = self.frame_of(self.schedule.beacon(local, self.status, one_off=denm), now)
        frame.urgent = self.schedule.urgent
        return frame

    def frame_of(self, datagram: bytes, now: int) -> Frame:
        """One of our datagrams, as it goes on the air."""
        frame = Frame(datagram, self.number, now)
        frame.hard_stop = self.driver is not None and self.driver.braking
        frame.piling_up = self.piling_up
        if (beacon := frame.beacon) is not None and beacon.seals:
            frame.has_forecast = True
            frame.sealed, self._seals = beacon.seal in self._seals, beacon.seals + self._seals[:2]
        return frame

    def _empty_frame(self, now: int) -> Frame:
        """A frame with no datagram. It costs the crowd a check, as a beacon would."""
        self.inbox.clear()
        if self.driver:
            self.driver.speed(self.trip.at(self.trip_time_s(now))[2] or CONVOY_MPS)
        frame = Frame(None, self.number, now)
        frame.has_forecast = frame.sealed = self.receiver.sends_forecasts
        return frame

    def drive(self, now: int, moving: bool) -> None:
        """Drive on for a slot, and ask the position source."""
        self.status, self.status_at = self._drive(now, moving), now

    def plan_driving(self, now: int) -> HardStop | None:
        """Decide on the way to the next beacon. Returns the stop that begins now, if one does."""
        if self.driver is None:
            return None
        if self.piles_up_at is not None and now >= self.piles_up_at:
            self.piles_up_at, self.piling_up = None, True
            self.driver.brake()
        before = self.stop if self.driver.braking else None
        self.stop = before or (HardStop(now, self.piling_up) if self.driver.will_brake() else None)
        self._plan_waking(now)
        return None if before else self.stop

    def wake(self, now: int, moving: bool) -> list[Frame]:
        """Do what is due at `wakes_at`. Returns the copies of alerts that leave."""
        if now == self._looks_at:
            self._drive(now, moving, (now - self.status_at) / (self.next_beacon - self.status_at))
        local, copies = now + self.clock_error, []
        while (due := self.schedule.next_copy(local)) is not None and due <= local:
            copies.append(copy := Frame(self.schedule.copy(local)[0], self.number, now))
            copy.urgent = True
        self._plan_waking(now)
        return copies

    def _plan_waking(self, now: int) -> None:
        """Plan when to look at the source next.

        Between two beacons, only the start of a stop is worth it.
        """
        period = self.gps.period if self.gps else SENSOR_PERIOD
        look = now - now % period + period
        unnoticed = self.awake and self.stop is not None and self.stop.noticed is None
        self._looks_at = self.wakes_at = look if unnoticed and look < self.next_beacon else None
        if (copy := self.schedule.next_copy(now + self.clock_error)) is not None:
            self.wakes_at = min(max(copy - self.clock_error, now), self._looks_at or 1 << 60)

    def _drive(self, now: int, moving: bool, part: float | None = None) -> Status:
        """Drive on for a slot, or look at a `part` of it. Returns what the position source says."""
        east, north, speed, heading = self.trip.at(self.trip_time_s(now))
        if convoy := not moving and self.in_a_convoy:
            speed = CONVOY_MPS
        if self.driver and part is not None:
            speed = self.driver.speed_while_braking(speed, part)
        elif self.driver:
            speed = self.driver.speed(speed)
            self.piling_up &= self.driver.braking
        if convoy:
            north += CONVOY_MPS * self.trip_time_s(now)
        if self.gps and self.listens:
            status = self.gps.status(now, east, north, speed, heading)
        else:
            status = exact_status(east, north, speed, heading)
        if self.driver and not self.live:
            self._watch_for_emergencies(now, status)
        return status

    def _watch_for_emergencies(self, now: int, status: Status) -> None:
        if self._onsets is None:
            self._onsets = Onsets(FIX_NOISE_MPS if self.gps else SENSOR_NOISE_MPS)
        fixes = self.gps.news if self.gps and self.listens else [(now / SECOND, status)]
        for taken_s, fix in fixes:
            if cause := self._onsets.take(round(taken_s * SECOND), fix):
                self.schedule.alert(now + self.clock_error, cause, status)
                if cause is Cause.BRAKING and self.stop and self.stop.noticed is None:
                    self.stop.noticed = now

"""One simulated vehicle: the real sender and receiver, and a verifier on virtual time."""

from collections.abc import Callable
from random import Random
from typing import Final

from obud.lab import ORIGIN
from obud.lab.driver import CONVOY_MPS, Driver
from obud.lab.sim.scenarios import Point, Trip
from obud.lab.sim.shared_beacon import SharedBeacon
from obud.protocol.constants import SECOND
from obud.protocol.receiver import Receiver
from obud.protocol.receiving.checks import Job
from obud.protocol.rules import Rules
from obud.protocol.sender import Sender
from obud.protocol.wire.certificate import Credential
from obud.protocol.wire.status import Status, displaced

EPOCH: Final = 1_797_854_400 * SECOND
"""When beaconing starts."""


class Vehicle:
    """Its methods take true time. Its sender and receiver see that plus `clock_error`."""

    def __init__(
        self,
        number: int,
        trip: Trip,
        authority: bytes,
        rules: Rules,
        cost: int,
        rng: Random,
        credential: Credential,
    ) -> None:
        self.number, self.trip, self._cost = number, trip, cost
        self._own = {credential.certificate.raw}
        self.receiver = Receiver(authority, rules, rng, self._own)
        self.sender = Sender(credential)
        self.pseudonym = credential.certificate.pseudonym
        self.clock_error = 0
        self.driver: Driver | None = None
        self.next_beacon = 0
        self.point: Point = (0.0, 0.0)
        self.in_range: list[Vehicle] = []
        self.measured_in_range = 0
        self.present = True
        self.watched = False
        """Whether the harness records what it hears."""
        self.measured = False
        """Whether its waits count."""
        self.inbox: list[SharedBeacon] = []
        self._job: Job | None = None
        self._done_at = 0
        self._hints_since = 0

    def trip_time_s(self, now: int) -> float:
        return max(now - EPOCH, 0) / SECOND - (self.driver.delay_s if self.driver else 0.0)

    def schedule(self, earliest: int, issue: Callable[[int], Credential]) -> None:
        """Set `next_beacon`, under a new pseudonym if this one has no slot left."""
        earliest += self.clock_error
        while (slot := self.sender.next_slot(earliest)) is None:
            self.sender = Sender(issue(self.sender.certificate.not_after))
            self.pseudonym, self._hints_since = self.sender.certificate.pseudonym, earliest
            self._own.add(self.sender.certificate.raw)
        self.next_beacon = slot - self.clock_error

    def catch_up(self, now: int) -> None:
        """Work through the inbox and run the verifier, in order of time, up to `now`.

        Others learn of the results only from our beacons, so this can wait until one is due.
        Doing a slot's work in one go keeps this receiver in the processor's cache.
        """
        admission, checks, error = self.receiver.admission, self.receiver.checks, self.clock_error
        job, done_at, cost = self._job, self._done_at, self._cost
        next_beacon = self.next_beacon + error
        arrivals: list[SharedBeacon | None] = [*self.inbox, None]
        for beacon in arrivals:
            arrival = now if beacon is None else beacon.arrival
            if error:
                arrival += error
            while job is not None and done_at <= arrival:
                checks.finish(job, job.run(), done_at)
                job = checks.next_job(done_at, next_beacon)
                done_at += cost
            if beacon is not None:
                admission.beacon_reception(beacon, arrival)
            if job is None:
                job, done_at = checks.next_job(arrival, next_beacon), arrival + cost
        self.inbox.clear()
        self._job, self._done_at = job, done_at

    def beacon(self, now: int, moving: bool) -> SharedBeacon:
        self.catch_up(now)
        east, north, speed, heading = self.trip.at(self.trip_time_s(now))
        if self.driver:
            speed = self.driver.speed(speed if moving else CONVOY_MPS)
        lat, lon = displaced(ORIGIN, east, north)
        status, local = Status(lat, lon, speed, heading, 2.0), now + self.clock_error
        self.receiver.tick(local, status)
        hints = tuple(self.receiver.hints(local, self._hints_since))
        datagram = self.sender.beacon(local, status, hints)
        assert datagram is not None
        beacon = SharedBeacon(datagram, now)
        beacon.share(self.sender.certificate.raw, hints)
        return beacon

"""One simulated vehicle: the real sender and receiver, and a verifier on virtual time."""

from random import Random

from obud.lab import ORIGIN
from obud.lab.sim.scenarios import Point, Trip
from obud.lab.sim.shared_beacon import SharedBeacon
from obud.protocol.constants import SECOND, SLOT
from obud.protocol.receiver import Receiver
from obud.protocol.receiving.checks import Job
from obud.protocol.rules import Rules
from obud.protocol.sender import Sender
from obud.protocol.wire.certificate import Credential
from obud.protocol.wire.status import Status, displaced

EPOCH = 1_797_854_400 * SECOND
"""When beaconing starts."""


class Vehicle:
    def __init__(
        self,
        trip: Trip,
        credential: Credential,
        authority: bytes,
        rules: Rules,
        cost: int,
        rng: Random,
    ) -> None:
        self.trip, self.credential, self._cost = trip, credential, cost
        self.sender = Sender(credential)
        self.pseudonym = credential.certificate.pseudonym
        self.receiver = Receiver(authority, rules, rng, {credential.certificate.raw})
        self.next_beacon = 0
        self.point: Point = (0, 0)
        self.in_range: list[Vehicle] = []
        self.watched = False
        """Whether the harness records what it hears."""
        self.inbox: list[SharedBeacon] = []
        self._job: Job | None = None
        self._done_at = 0

    def catch_up(self, now: int) -> None:
        """Work through the inbox and run the verifier, in order of time, up to `now`.

        Others learn of the results only from our beacons, so this can wait until one is due.
        Doing a slot's work in one go keeps this receiver in the processor's cache.
        """
        checks, job, done_at, cost = self.receiver.checks, self._job, self._done_at, self._cost
        hear, next_beacon = self.receiver.admission.beacon_reception, self.next_beacon
        for beacon in (*self.inbox, None):
            arrival = now if beacon is None else beacon.arrival
            while job is not None and done_at <= arrival:
                checks.finish(job, job.run(), done_at)
                job = checks.next_job(done_at, next_beacon)
                done_at += cost
            if beacon is not None:
                hear(beacon, arrival)
            if job is None:
                job, done_at = checks.next_job(arrival, next_beacon), arrival + cost
        self.inbox.clear()
        self._job, self._done_at = job, done_at

    def beacon(self, now: int) -> SharedBeacon:
        self.catch_up(now)
        self.receiver.tick(now)
        self.next_beacon = now + SLOT
        east, north, speed, heading = self.trip.at((now - EPOCH) / SECOND)
        status = Status(*displaced(ORIGIN, east, north), speed, heading, 2.0)
        hints = tuple(self.receiver.hints(now, 0))
        datagram = self.sender.beacon(now, status, hints)
        assert datagram is not None
        beacon = SharedBeacon(datagram, now)
        beacon.share(self.credential.certificate.raw, hints)
        return beacon

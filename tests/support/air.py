"""Vehicles on virtual time, for the protocol's tests."""

from random import Random

from nacl.signing import SigningKey

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import Kit
from obud.lab.attacks.outsiders import RandomForgeries
from obud.protocol.constants import SLOT
from obud.protocol.events import Accepted
from obud.protocol.reasons import Cause
from obud.protocol.receiver import Receiver
from obud.protocol.rules import Rules
from obud.protocol.schedule import Schedule
from obud.protocol.sender import Sender
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN

START_S = 1_797_854_400
START = START_S * SECOND
AUTHORITY = SigningKey(bytes(range(32)))
PUBLIC_KEY = bytes(AUTHORITY.verify_key)


def credential(name, authority=AUTHORITY, start_s=START_S, lifetime_s=60):
    return certificate.issue(authority, Random(name).randbytes(32), start_s, start_s + lifetime_s)


def forger(seed=0):
    return RandomForgeries(Kit(Random(seed), crypto.issuer_of(PUBLIC_KEY)))


class Car:
    def __init__(self, name, sender=Sender, **terms):
        self.sender = sender(credential(name, **terms))
        self.certificate = self.sender.certificate
        self._first = self.sender.next_slot(0)

    def time(self, slot):
        return self._first + slot * SLOT

    def beacon(self, slot, vouching=(), **content):
        hints = [beacon.digest for beacon in vouching]
        return Beacon(self.sender.beacon(self.time(slot), hints=hints, **content))


class ForecastingCar(Car):
    def __init__(self, name, hints=lambda *_: (), **terms):
        super().__init__(name, **terms)
        self.schedule = Schedule(hints, forecasts=True, alerts=True)
        self.schedule.change_pseudonym(self.sender, 0)

    def beacon(self, slot, status=UNKNOWN, *content, **more):
        return Beacon(self.schedule.beacon(self.time(slot), status, *content, **more))

    def alert(self, time, cause=Cause.BRAKING, status=UNKNOWN, payload=None):
        """Its copies. There are none if it was not raised."""
        self.schedule.alert(time, cause, status, payload)
        copies = []
        while (time := self.schedule.next_copy(time)) is not None:
            copies.append(Beacon(self.schedule.copy(time)[0]))
        return copies


def masquerade(beacon, seed=0, **content):
    """A forgery that copies a genuine beacon's certificate, time and key."""
    return Beacon(forger(seed).forgery(beacon.time, beacon.certificate, beacon.key, **content))


def with_altered_mac(beacon):
    return Beacon(beacon.raw[:-1] + bytes([beacon.raw[-1] ^ 1]))


class Listener:
    """A receiver whose verifier runs only when told to."""

    def __init__(self, policy="paper", horizon=0, **rules):
        self.receiver = Receiver(PUBLIC_KEY, Rules(policy, **rules), Random(1), horizon=horizon)
        self.now = START
        self.jobs = []
        self._events = []

    def hear(self, beacon, delay=MS):
        self.now = max(self.now, beacon.time + delay)
        return self.receiver.receive(beacon.raw, beacon.time + delay)

    def verify(self, checks=10_000):
        for _ in range(checks):
            job = self.receiver.next_job(self.now, self.now + 2 * SLOT)
            if job is None:
                return
            self.jobs.append(job)
            self.receiver.finish(job, job.run(), self.now)

    def meet(self, *cars):
        for car in cars:
            self.hear(car.beacon(0))
        self.verify()

    def events(self, kind):
        self._events += self.receiver.take_events()
        return [event for event in self._events if isinstance(event, kind)]

    def route(self, beacon):
        """How these very bytes were accepted, or None."""
        routes = [event.by for event in self.events(Accepted) if event.beacon.raw == beacon.raw]
        assert len(routes) <= 1
        return routes[0] if routes else None

    @property
    def dropped(self):
        return {
            reason: count for reason, count in self.receiver.snapshot().dropped.items() if count
        }

    @property
    def queued(self):
        return sum(self.receiver.snapshot().queued.values())

    def balanced(self):
        receiver = self.receiver
        ended = sum(receiver.snapshot().accepted.values()) + sum(
            receiver.snapshot().dropped.values()
        )
        return receiver.snapshot().received == ended + self.queued


def count_hashes(monkeypatch):
    """Returns a list that grows with each step along a key chain, in either build."""
    steps, new_link = [], crypto._new_link
    monkeypatch.setattr(crypto, "_new_link", lambda: steps.append(1) or new_link())
    return steps

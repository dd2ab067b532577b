"""Genuine senders in one process, for the benchmark."""

import math
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from random import Random

from obud.api.events import sent
from obud.api.messages import BeaconEvent
from obud.base import clock
from obud.base.units import SECOND
from obud.its.cam import own_cam
from obud.lab import ORIGIN
from obud.lab.bench.plan import Bench, Progress
from obud.lab.driver import CONVOY_MPS, Driver
from obud.lab.flood import Transmitter, transmitter
from obud.lab.gps import Gps
from obud.lab.rig import Child, Rig
from obud.lab.tally import proven
from obud.pki.credentials import Credentials
from obud.protocol.constants import FORECAST_HINTS, SLOT
from obud.protocol.schedule import Schedule
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status

GPS_HZ = 10


class Car:
    """One sender of the convoy."""

    def __init__(self, credentials: Credentials, schedule: Schedule, braking: float, seed: int):
        self.credentials, self.schedule = credentials, schedule
        self.driver, self._gps = Driver(braking, Random(seed)), Gps(GPS_HZ, Random(-seed))
        self.east_m = self.north_m = self.away_m = 0.0
        self.first: dict[int, tuple[str, str, int]] = {}
        """By its start: each pseudonym, and the digest and time of its first beacon."""
        self._slot = 0

    def drive(self, slot: int, since: int) -> Status:
        speed, elapsed = self.driver.speed(CONVOY_MPS), slot - (self._slot or since)
        self.north_m, self._slot = self.north_m + speed * elapsed / SECOND, slot
        return self._gps.status(slot, self.east_m, self.north_m, speed, 0.0)


class Convoy:
    """Many senders. Each hints at the others' newest beacons, as if it could check at once."""

    def __init__(self, rig: Rig, bench: Bench, out: Transmitter, progress: Progress) -> None:
        self._hints, self._out = max(bench.hints - FORECAST_HINTS * bench.forecasts, 0), out
        self._progress = progress
        self._newest: list[bytes] = []
        schedule = partial(Schedule, lambda *_: self._newest, bench.forecasts, grace=SLOT // 2)
        self.cars = [
            Car(Credentials.load(rig.enroll(f"car-{n}")), schedule(), bench.braking, n + 1)
            for n in range(bench.neighbors)
        ]
        self._began = clock.now()
        self.with_cams = False
        self.sent: dict[str, int] = {}
        """By digest, when each beacon left."""
        self._digests: dict[Hashable, str] = {}
        """By its content, the digest of each."""
        self.hard_stops: set[str] = set()

    def spread(self, range_m: float) -> None:
        """Evenly over a disc. Otherwise all start at its middle."""
        rng = Random(0)
        for car in self.cars:
            car.away_m, angle = range_m * math.sqrt(rng.random()), rng.uniform(0, math.tau)
            car.east_m, car.north_m = car.away_m * math.sin(angle), car.away_m * math.cos(angle)

    def middle(self) -> Status:
        return Status(*ORIGIN, CONVOY_MPS, 0.0).after((clock.now() - self._began) / SECOND)

    def waits_ms(self, events: list[BeaconEvent]) -> dict[str, float]:
        """The waits in a daemon's `beacon` events, by digest.

        A relay's copy counts as its original.
        """
        waits = {}
        for each in events:
            original = self._digests.get(proven(each, each["forecast"]))
            waits[original or each["digest"]] = each["wait_ms"]
        return waits

    def drive(self, seconds: float, meanwhile: Callable[[], object] = lambda: None) -> None:
        """Beacon for that long, and call `meanwhile` twice a second."""
        began, told_s = time.monotonic(), -1.0
        while (elapsed_s := time.monotonic() - began) < seconds:
            for car in self.cars:
                self._send_due(car, clock.now())
            if elapsed_s - told_s >= 0.5:
                told_s = elapsed_s
                meanwhile()
                self._progress((clock.now() - self._began) / SECOND)
            time.sleep(0.005)

    def _send_due(self, car: Car, now: int) -> None:
        schedule = car.schedule
        if (slot := schedule.next_slot(now)) is None:
            credential = car.credentials.at(now)
            assert credential is not None
            if schedule.sender is None or schedule.sender.certificate != credential.certificate:
                schedule.change_pseudonym(Sender(credential), now)
        elif slot <= now:
            self._send(car, slot, now)

    def _send(self, car: Car, slot: int, now: int) -> None:
        assert car.schedule.sender is not None
        certificate = car.schedule.sender.certificate
        cam = partial(self._cam, certificate.pseudonym)
        beacon = Beacon(car.schedule.beacon(now, car.drive(slot, self._began), cam))
        self._out.send(beacon.raw)
        self._newest = [beacon.digest, *self._newest][: self._hints]
        self.sent[digest := beacon.digest.hex()] = now
        self._digests[proven(sent(beacon, None), True)] = digest
        car.first.setdefault(certificate.not_before, (certificate.pseudonym.hex(), digest, now))
        if car.driver.braking:
            self.hard_stops.add(digest)

    def _cam(self, pseudonym: bytes, status: Status, time: int) -> bytes | None:
        return own_cam(status, pseudonym, time) if self.with_cams else None


def accepted_by(daemon: Child) -> list[BeaconEvent]:
    """A list of the daemon's `beacon` events from now on. It grows until the daemon ends."""
    events: list[BeaconEvent] = []
    daemon.follow(lambda event: events.append(event) if event["event"] == "beacon" else None)
    return events


@contextmanager
def staged(bench: Bench, progress: Progress, lifetime_s: int = 300) -> Iterator[tuple[Rig, Convoy]]:
    with bench.rig(lifetime_s) as rig, transmitter(rig.channel) as out:
        yield rig, Convoy(rig, bench, out, progress)

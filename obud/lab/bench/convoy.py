"""Genuine senders in one process, for the benchmark."""

import time
from collections.abc import Iterator
from random import Random

from obud.daemon import clock
from obud.its.cam import own_cam
from obud.lab import ORIGIN
from obud.lab.driver import CONVOY_MPS, Driver
from obud.lab.fleet import Fleet
from obud.lab.flood import Transmitter
from obud.pki.credentials import Credentials
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status


class Convoy:
    """Each hints at the newest beacons of the others, as if it could check them at once."""

    def __init__(
        self, fleet: Fleet, count: int, braking: float, hints: int, out: Transmitter
    ) -> None:
        self._credentials = [Credentials.load(fleet.enroll(f"car-{n}")) for n in range(count)]
        self._drivers = [Driver(braking, Random(number)) for number in range(count)]
        self._senders: dict[int, Sender] = {}
        self._hints, self._out = hints, out
        self._newest: list[bytes] = []
        self.with_cams = False
        self.sent: dict[str, int] = {}
        self.hard_stops: set[str] = set()

    def drive(self, seconds: float) -> Iterator[float]:
        """Beacon for that long. Twice a second, yields the seconds so far."""
        began, told_s = time.monotonic(), -1.0
        while (elapsed_s := time.monotonic() - began) < seconds:
            self._send_due(clock.now())
            if elapsed_s - told_s >= 0.5:
                yield (told_s := elapsed_s)
            time.sleep(0.005)

    def _send_due(self, now: int) -> None:
        for number, credentials in enumerate(self._credentials):
            sender = self._senders.get(number)
            if sender is None or (slot := sender.next_slot(0)) is None:
                credential = credentials.at(now)
                assert credential is not None
                if sender is None or sender.certificate != credential.certificate:
                    self._senders[number] = Sender(credential, last_used=now)
            elif slot <= now:
                self._send(sender, self._drivers[number], now)

    def _send(self, sender: Sender, driver: Driver, now: int) -> None:
        status = Status(*ORIGIN, driver.speed(CONVOY_MPS), 0.0, 2.0)
        cam = own_cam(status, sender.certificate.pseudonym, now) if self.with_cams else None
        datagram = sender.beacon(now, status, self._newest, cam)
        if datagram is None:
            sender.last_used = now  # Its last slot has passed.
            return
        self._out.send(datagram)
        digest = Beacon(datagram).digest
        self._newest = [digest, *self._newest][: self._hints]
        self.sent[digest.hex()] = now
        if driver.braking:
            self.hard_stops.add(digest.hex())

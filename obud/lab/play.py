"""Puts on the wire what the static scenario's centre vehicle would hear.

The simulator is slower than real time, so it runs first and leaves a script. The script is then
signed afresh for the present, each hint rewritten to name its beacon's new bytes.
"""

import heapq
import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import itemgetter
from random import Random
from typing import NamedTuple

from nacl.signing import SigningKey

from obud.base import clock
from obud.base.units import SECOND
from obud.lab.attacks import mount
from obud.lab.flood import Transmitter
from obud.lab.sim.engine import Simulation
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.vehicle import EPOCH, Vehicle
from obud.lab.tally import Result
from obud.protocol.schedule import Schedule
from obud.protocol.sender import Sender
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status


class Line(NamedTuple):
    """One beacon of the script."""

    beacon: Beacon
    status: Status
    """What its sender's source said, from which the forecasts are made anew."""
    heard: bool
    """False if the centre vehicle lost it. Attackers still overhear it."""


def rehearse(
    experiment: Experiment, progress: Callable[[float], None]
) -> tuple[list[Line], Result]:
    """The beacons of the centre's neighbors, and the simulated centre's result."""
    simulation, script = Simulation(experiment), []

    def note(sender: Vehicle, beacon: Beacon, hearers: list[Vehicle]) -> None:
        centre = next((each for each in sender.in_range if each.watched), None)
        if centre is not None and beacon.time < simulation.world.end:
            script.append(Line(beacon, sender.status, centre in hearers))

    simulation.scorecard.on_beacon = note
    return script, simulation.run(progress)


class Performance:
    """Signs a script afresh, and sends it in real time among live attackers."""

    def __init__(self, experiment: Experiment, script: list[Line], authority: SigningKey) -> None:
        self._experiment, self._script = experiment, script
        samples = {line.beacon.certificate: line.beacon for line in script}
        # The certificates start now and allow for making the chains, however slow that is.
        start_s = clock.now() // SECOND
        end_s = start_s + round(experiment.seconds * 1.2 + experiment.head_start) + 60
        self._hints: list[bytes] = []
        self._schedules: dict[bytes, Schedule] = {}
        for old, sample in samples.items():
            credential = certificate.issue(authority, secrets.token_bytes(32), start_s, end_s)
            schedule = self._schedules[old] = Schedule(lambda *_: self._hints, bool(sample.seals))
            schedule.change_pseudonym(Sender(credential, phase=sample.time), 0)
        issuer = crypto.issuer_of(bytes(authority.verify_key))
        kit = experiment.kit(Random(experiment.seed), issuer)
        self._attacks = [
            mount(experiment.attack, replace(kit)) for _ in range(experiment.attackers)
        ]
        self._renamed: dict[bytes, bytes] = {}
        self.genuine = 0

    def _cues(self) -> Iterator[tuple[int, Line | int]]:
        """What to send, in order of time since beaconing began: a line, or an attacker's number."""
        experiment, count = self._experiment, len(self._attacks)
        head_start, rate = round(experiment.head_start * SECOND), experiment.rate * count
        turns = range(round((experiment.head_start + experiment.seconds) * rate))
        forgeries = ((round(turn * SECOND / rate) - head_start, turn % count) for turn in turns)
        lines = ((line.beacon.time - EPOCH, line) for line in self._script)
        return heapq.merge(lines, forgeries, key=itemgetter(0))

    def run(self, out: Transmitter, progress: Callable[[float], None]) -> None:
        head_start_s = self._experiment.head_start if self._attacks else 0
        start = (clock.now() // SECOND + 2 + int(head_start_s)) * SECOND
        origin_s = time.monotonic() + (start - clock.now()) / SECOND
        for offset, cue in self._cues():
            if (early_s := origin_s + offset / SECOND - time.monotonic()) > 0:
                time.sleep(early_s)
            if isinstance(cue, Line):
                self._speak(cue, start + offset, out)
                progress(offset / SECOND)
            elif (forgery := self._attacks[cue].forge(start + offset)) is not None:
                out.send(forgery)

    def _speak(self, line: Line, now: int, out: Transmitter) -> None:
        old = line.beacon
        self._hints = [self._renamed.get(hint, hint) for hint in old.true_hints]
        datagram = self._schedules[old.certificate].beacon(now, line.status)
        if line.heard and out.send(datagram):
            self.genuine += 1
        new = Beacon(datagram)
        self._renamed[old.digest] = new.digest
        for attack in self._attacks:
            attack.overhear(new, now)

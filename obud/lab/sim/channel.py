"""Who hears which frame, and when."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random

from obud.lab.attacks.base import BaseAttack
from obud.lab.sim.scenarios import Point
from obud.lab.sim.shared_beacon import SharedBeacon
from obud.lab.sim.vehicle import Vehicle
from obud.protocol.reasons import Drop


class Attacker:
    """An attack, at its place."""

    def __init__(self, attack: BaseAttack, point: Point) -> None:
        self.attack, self.point = attack, point


class Frame:
    """One transmission."""

    def __init__(self, sender: Vehicle | Attacker, content: SharedBeacon | Drop, size: int) -> None:
        """`content` is the beacon, or why the datagram is none."""
        self.sender, self.content, self.size = sender, content, size
        self.hard_stop = self.piling_up = False
        self.urgent = False
        """It asks for the higher access class."""


Deliver = Callable[[Frame, list[Vehicle], list[Attacker], int], None]
"""Takes a frame, those who have heard it, and the time."""


class ChannelModel(ABC):
    """Takes frames, and delivers each to those who hear it."""

    @abstractmethod
    def place(self, vehicles: list[Vehicle], attackers: list[Attacker]) -> None:
        """All that are on the road, after any have moved."""

    @abstractmethod
    def send(self, frame: Frame, now: int) -> None: ...

    def advance(self, now: int) -> None:
        """Deliver what has arrived by now."""
        return

    def close(self) -> None:
        return


class Ideal(ChannelModel):
    """A channel on which a frame arrives at once, or not at all. Attackers suffer no loss."""

    def __init__(self, range_m: float, loss: float, rng: Random, deliver: Deliver) -> None:
        self._range_m, self._loss, self._rng, self._deliver = range_m, loss, rng, deliver
        self._victims: dict[Attacker, list[Vehicle]] = {}
        self._eavesdroppers: dict[Vehicle, list[Attacker]] = {}

    def place(self, vehicles: list[Vehicle], attackers: list[Attacker]) -> None:
        self._eavesdroppers = {vehicle: [] for vehicle in vehicles}
        for attacker in attackers:
            self._victims[attacker] = []
            for vehicle in vehicles:
                away_m = math.dist(vehicle.point, attacker.point)
                if away_m <= self._range_m:
                    self._victims[attacker].append(vehicle)
                if away_m <= self._range_m * attacker.attack.hearing:
                    self._eavesdroppers[vehicle].append(attacker)

    def send(self, frame: Frame, now: int) -> None:
        sender = frame.sender
        if isinstance(sender, Attacker):
            self._deliver(frame, self._victims[sender], [], now)
        else:
            chance, loss = self._rng.random, self._loss
            hearers = [vehicle for vehicle in sender.in_range if chance() >= loss]
            self._deliver(frame, hearers, self._eavesdroppers[sender], now)

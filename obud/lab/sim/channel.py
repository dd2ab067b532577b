"""Who hears which frame, and when."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from obud.lab.attacks.base import BaseAttack
from obud.lab.links import Links
from obud.lab.sim.frame import Frame
from obud.lab.sim.scenarios import Point, standing_at
from obud.lab.sim.vehicle import Vehicle


class Attacker:
    """An attack, at its place."""

    def __init__(self, attack: BaseAttack, point: Point, number: int = -1) -> None:
        self.attack, self.point, self.number = attack, point, number
        """Its number is negative, and so no vehicle's."""
        self.period = 0
        """Between two of its turns. 0 is silence."""
        self.awake = True
        """Whether anyone who listens is in its range."""

    @property
    def drives(self) -> bool:
        """Whether it is one of the traffic. Its beacons are then lost like any vehicle's."""
        return self.attack.kit.way is not None

    def move_to(self, point: Point) -> None:
        self.point, self.attack.kit.status = point, standing_at(point)

    def overhears(self, vehicle: Vehicle, range_m: float) -> bool:
        reach_m = range_m * self.attack.hearing
        return self.attack.listening and math.dist(vehicle.point, self.point) <= reach_m


Deliver = Callable[[Vehicle | Attacker, Frame, list[Vehicle], list[Attacker], int], None]
"""Takes a sender and its frame, those who have heard it, and the time."""


class ChannelModel(ABC):
    """Takes frames, and delivers each to those who hear it."""

    @abstractmethod
    def place(self, vehicles: list[Vehicle], attackers: list[Attacker]) -> None:
        """Learn where all vehicles and attackers are. It is called after any have moved."""

    @abstractmethod
    def send(self, sender: Vehicle | Attacker, frame: Frame, now: int) -> None: ...

    def advance(self, now: int) -> None:
        """Deliver what has arrived by now."""
        return

    def close(self) -> None:
        return


class Ideal(ChannelModel):
    """A channel on which a frame arrives at once, or not at all. No forgery is lost."""

    def __init__(self, range_m: float, links: Links, deliver: Deliver) -> None:
        self._range_m, self._links, self._deliver = range_m, links, deliver
        self._victims: dict[Attacker, list[Vehicle]] = {}
        self._eavesdroppers: dict[Vehicle, list[Attacker]] = {}

    def place(self, vehicles: list[Vehicle], attackers: list[Attacker]) -> None:
        reach = self._range_m
        self._eavesdroppers = {vehicle: [] for vehicle in vehicles}
        self._victims = {}
        for attacker in attackers:
            self._victims[attacker] = []
            for vehicle in vehicles:
                if vehicle.listens and math.dist(vehicle.point, attacker.point) <= reach:
                    self._victims[attacker].append(vehicle)
                if attacker.overhears(vehicle, reach):
                    self._eavesdroppers[vehicle].append(attacker)

    def send(self, sender: Vehicle | Attacker, frame: Frame, now: int) -> None:
        if isinstance(sender, Attacker):
            victims = self._victims[sender]
            hearers = self._links.hearers(sender.number, victims) if sender.drives else victims
            self._deliver(sender, frame, hearers, [], now)
        else:
            hearers = self._links.hearers(sender.number, sender.audience)
            self._deliver(sender, frame, hearers, self._eavesdroppers[sender], now)

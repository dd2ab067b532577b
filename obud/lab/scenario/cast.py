"""Who plays a scenario's members: simulated receivers here, and real ones in `daemons.py`."""

import asyncio
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from nacl.signing import SigningKey

from obud.api.events import neighbor_row
from obud.api.messages import NeighborRow
from obud.lab.scenario.referee import Referee
from obud.lab.sim.agenda import Agenda
from obud.lab.sim.engine import collect_now_and_then
from obud.lab.sim.vehicle import EPOCH, Vehicle
from obud.protocol.constants import SLOT

LATE_SHARE = 0.05
"""With more beacons or forgeries late than this, the host is too slow."""


class Glance(NamedTuple):
    """A member's state, as it reports that."""

    queued: int = 0
    neighbors: int = 0
    problems: tuple[str, ...] = ()


@dataclass
class Punctuality:
    """How well the host has kept up during a phase."""

    time: int = 0
    time_behind: int = 0
    """In which the crowd's beacons and the forgeries left late, or not at all."""
    beacons_due: float = 0
    beacons_on_time: int = 0
    """The daemons' own."""
    lost: int = 0
    """Datagrams and events that a daemon's buffers had no room for."""

    def late_share(self, daemons: int) -> float:
        # At each end of a phase, a daemon's beacon may fall on either side.
        missing = max(self.beacons_due - self.beacons_on_time - daemons, 0)
        return round(max(self.time_behind / (self.time or 1), missing / (self.beacons_due or 1)), 3)

    def too_slow(self, daemons: int) -> bool:
        return self.late_share(daemons) > LATE_SHARE or self.lost > 0


class Cast(ABC):
    """Runs the members' receivers, and lets time pass."""

    way: str
    """How the scenario is run, as its result says."""
    live = False
    authority: SigningKey | None = None

    def __init__(self) -> None:
        self.punctuality = Punctuality()
        """The director replaces it with each phase."""

    @abstractmethod
    def epoch(self) -> int:
        """When beaconing is to start."""

    def enter(self, agenda: Agenda, referee: Referee, moving: bool) -> None:
        self._agenda, self._referee, self._moving = agenda, referee, moving

    @abstractmethod
    async def pass_slot(self, start: int) -> int:
        """Run the slot that begins then. Returns the start of the next one to run."""

    @abstractmethod
    def glance(self, vehicle: Vehicle) -> Glance: ...

    @abstractmethod
    async def neighbors(self, vehicle: Vehicle) -> list[NeighborRow]:
        """What a member knows of the others."""

    @abstractmethod
    def finish(self) -> None:
        """Hand the referee what has not reached it yet."""


class Simulated(Cast):
    """The daemon's own protocol code, on virtual time."""

    way = "simulated"

    def epoch(self) -> int:
        return EPOCH

    async def pass_slot(self, start: int) -> int:
        self._agenda.run_until(start + SLOT)
        collect_now_and_then(start - EPOCH)
        await asyncio.sleep(0)
        return start + SLOT

    def glance(self, vehicle: Vehicle) -> Glance:
        self._agenda.settle(vehicle, self._agenda.time)
        counts = vehicle.receiver.snapshot()
        return Glance(sum(counts.queued.values()), counts.neighbors)

    async def neighbors(self, vehicle: Vehicle) -> list[NeighborRow]:
        return [neighbor_row(each, self._agenda.time) for each in vehicle.receiver.sightings()]

    def finish(self) -> None:
        for vehicle in self._referee.members:
            self._agenda.settle(vehicle, self._agenda.time)

"""Insiders that drive, sign properly, and lie about their motion from their first beacon on.

The lies and their sizes are those of the attack generator of VeReMi NextGen.
"""

from abc import abstractmethod
from typing import Final

from obud.base.units import SECOND
from obud.lab import ORIGIN
from obud.lab.attacks.base import BaseAttack, Kit
from obud.lab.attacks.insiders import Insider
from obud.lab.driver import CONVOY_MPS
from obud.lab.gps import Gps, exact_status
from obud.protocol.sender import Sender
from obud.protocol.wire.status import Status, displaced

OFFSET_M: Final = 20.0, 70.0
OFFSET_MPS: Final = 1.0, 7.0
"""The least and the greatest, either way."""
STANDING_MPS: Final = 1.0
"""Up to this, a zero speed or a reversed heading is no lie."""


class MotionLiar(Insider):
    """Drives the kit's way, or else north from its place. Each beacon has a falsified status."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self.honest_for = 0
        lat, lon = kit.status[:2]
        self._origin = ORIGIN if kit.way or lat is None or lon is None else (lat, lon)
        self._gps: Gps | None = None
        self._began = self._slot = 0

    @property
    def listening(self) -> bool:
        return False

    def _drive(self, slot: int) -> Status:
        """What an honest car in its place would send."""
        kit, self._began = self.kit, self._began or slot
        north = CONVOY_MPS * (slot - self._began) / SECOND
        there = kit.way(slot) if kit.way else (0.0, north, CONVOY_MPS, 0.0)
        if kit.gps_hz and abs(slot - self._slot) > SECOND:  # It has no fix to go on from.
            self._gps = Gps(kit.gps_hz, self.rng, self._origin)
        self._slot = slot
        return self._gps.status(slot, *there) if self._gps else exact_status(*there, self._origin)

    def lie(self, sender: Sender, now: int) -> bytes | None:
        if (slot := sender.slot_at(now)) <= sender.last_used:
            return None
        true = self._drive(slot)
        told = self.falsified(true)
        self.motion_is_false = told != true
        return sender.beacon(now, told)

    def either_way(self, sizes: tuple[float, float]) -> float:
        return self.rng.choice((-1, 1)) * self.rng.uniform(*sizes)

    @abstractmethod
    def falsified(self, true: Status) -> Status:
        """The lie, or `true` itself where the lie would hardly differ from it."""


def _with_speed(true: Status, speed_mps: float) -> Status:
    """The wire has no speed below zero."""
    if speed_mps <= 0 and (true.speed_mps or 0.0) <= STANDING_MPS:
        return true
    return true._replace(speed_mps=max(speed_mps, 0.0))


class RandomPosition(MotionLiar):
    """A new offset to the east and to the north in each beacon."""

    def falsified(self, true: Status) -> Status:
        if true.lat is None or true.lon is None:
            return true
        offset = self.either_way(OFFSET_M), self.either_way(OFFSET_M)
        lat, lon = displaced((true.lat, true.lon), *offset)
        return true._replace(lat=lat, lon=lon)


class SpeedOffset(MotionLiar):
    """One offset for good."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self.offset_mps = self.either_way(OFFSET_MPS)

    def falsified(self, true: Status) -> Status:
        return _with_speed(true, (true.speed_mps or 0.0) + self.offset_mps)


class RandomSpeed(MotionLiar):
    """A new offset in each beacon."""

    def falsified(self, true: Status) -> Status:
        return _with_speed(true, (true.speed_mps or 0.0) + self.either_way(OFFSET_MPS))


class ZeroSpeed(MotionLiar):
    """Claims to stand."""

    def falsified(self, true: Status) -> Status:
        return _with_speed(true, 0.0)


class ReversedHeading(MotionLiar):
    """Claims to drive the other way."""

    def falsified(self, true: Status) -> Status:
        if true.heading_deg is None or (true.speed_mps or 0.0) <= STANDING_MPS:
            return true
        return true._replace(heading_deg=(true.heading_deg + 180) % 360)


MOTION_LIARS: dict[str, type[BaseAttack]] = {
    "random-position": RandomPosition,
    "speed-offset": SpeedOffset,
    "random-speed": RandomSpeed,
    "zero-speed": ZeroSpeed,
    "reversed-heading": ReversedHeading,
}

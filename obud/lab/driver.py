from random import Random
from typing import Final

from obud.base.units import SECOND
from obud.protocol.constants import SLOT

BRAKING_MPS2: Final = 8.0
RECOVERY_MPS2: Final = 2.0
CONVOY_MPS: Final = 25.0
"""Vehicles that keep their places stand for a convoy at this speed."""
_SLOT_S: Final = SLOT / SECOND


class Driver:
    """Hard stops, for simulated vehicles and for the benchmark's."""

    def __init__(self, stops_a_minute: float, rng: Random) -> None:
        self._chance, self._rng = stops_a_minute / 60 * _SLOT_S, rng
        self._deficit_mps = 0.0
        self._decided: bool | None = None
        """Whether it brakes in the coming slot, once that has been asked."""
        self._told = self.braking = False
        """It has braked all through the last slot."""
        self.delay_s = 0.0
        """How far its stops have put it behind its timetable."""

    def brake(self) -> None:
        """Begin a hard stop with the next slot."""
        self._told = True

    def will_brake(self) -> bool:
        """Whether it brakes all through the coming slot."""
        if self._decided is None:
            self._decided = self.braking or self._told or self._rng.random() < self._chance
            self._told = False
        return self._decided

    def speed_while_braking(self, cruise_mps: float, part: float) -> float:
        """The speed after that part of the coming slot."""
        return max(cruise_mps - self._deficit_mps - BRAKING_MPS2 * part * _SLOT_S, 0.0)

    def speed(self, cruise_mps: float) -> float:
        """Drive on for one slot."""
        self.braking, self._decided = self.will_brake(), None
        change = BRAKING_MPS2 if self.braking else -RECOVERY_MPS2
        self._deficit_mps = max(self._deficit_mps + change * _SLOT_S, 0.0)
        if self._deficit_mps > cruise_mps:
            self._deficit_mps, self.braking = cruise_mps, False
        if cruise_mps:
            self.delay_s += _SLOT_S * self._deficit_mps / cruise_mps
        return cruise_mps - self._deficit_mps

"""Remembers some of one sender's slots, such as those that have been delivered."""

from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import SLOT

_SIZE: Final[int] = bounds.REPLAY_WINDOW
_ALL: Final[int] = (1 << _SIZE) - 1
LATELY: Final = 32


class ReplayWindow:
    """A bit for each of the latest slots. A slot that has left the window counts as held."""

    def __init__(self) -> None:
        self._newest = 0
        self._bits = 0
        """Bit n stands for the slot that is n before the newest."""

    def holds(self, slot: int) -> bool:
        if slot > self._newest:
            return False
        behind = (self._newest - slot) // SLOT
        return behind >= _SIZE or (self._bits >> behind) & 1 == 1

    def lately(self, time: int) -> int:
        """A bit for each of the `LATELY` slots up to `time`. The lowest is for the latest."""
        ahead = (time - self._newest) // SLOT
        if ahead >= LATELY:
            return 0
        return (self._bits << ahead if ahead >= 0 else self._bits >> -ahead) & (1 << LATELY) - 1

    def add(self, slot: int) -> None:
        if slot > self._newest:
            ahead = (slot - self._newest) // SLOT
            self._bits = (self._bits << ahead & _ALL if ahead < _SIZE else 0) | 1
            self._newest = slot
        elif (behind := (self._newest - slot) // SLOT) < _SIZE:
            self._bits |= 1 << behind

"""Limits on work: the odds that it is worth doing, and an amount for each second."""

from typing import Final

from obud.base.units import SECOND

ODDS_WEIGHT: Final = 0.15
ODDS_RECOVERY: Final = 0.02


class Odds:
    """How often one kind of choice has turned out genuine, of late."""

    def __init__(self) -> None:
        self.value = 1.0

    def learn(self, valid: bool) -> None:
        self.value += ODDS_WEIGHT * ((1.0 if valid else 0.0) - self.value)

    def recover(self) -> None:
        """Drift back towards trust, so that a choice given up on is tried again."""
        self.value += ODDS_RECOVERY * (1.0 - self.value)


class Allowance:
    """So much a second, of which `burst_s` seconds' worth can be saved up."""

    def __init__(self, per_second: float, burst_s: float = 1) -> None:
        self._per_second = per_second
        self._most = self._left = per_second * burst_s
        self._at = 0

    def spend(self, amount: float, now: int) -> bool:
        """Take `amount`, if that much is left."""
        if now > self._at:
            earned = self._per_second * (now - self._at) / SECOND
            self._left, self._at = min(self._left + earned, self._most), now
        elif now < self._at - SECOND:  # The clock went back, rather than datagrams out of order.
            self._at = now
        if amount > self._left:
            return False
        self._left -= amount
        return True

"""Limits on work: a portion of the verifier, and an amount for each second."""

from obud.protocol.constants import SECOND


class Share:
    """Every turn of the verifier earns `portion`; a whole turn saved up can be spent."""

    def __init__(self, portion: float) -> None:
        self.portion = portion
        self.credit = 0.0

    def earn(self) -> bool:
        """Count one turn, and say whether this share may have it."""
        if self.credit < 1.0:
            self.credit += self.portion
        return self.credit >= 1.0

    def spend(self) -> None:
        self.credit = self.credit - 1.0 if self.credit > 1.0 else 0.0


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

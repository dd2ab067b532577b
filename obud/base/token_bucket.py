from obud.base.units import SECOND


class TokenBucket:
    """A budget that earns `per_second`, and saves `burst_s` seconds' worth. It starts full."""

    def __init__(self, per_second: float, burst_s: float = 1) -> None:
        self._per_second = per_second
        self._most = self._left = float(per_second * burst_s)
        self._at = 0

    def _earn(self, now: int) -> None:
        if now > self._at:
            earned = self._per_second * (now - self._at) / SECOND
            self._left, self._at = min(self._left + earned, self._most), now
        elif now < self._at - SECOND:  # The clock went back, rather than calls out of order.
            self._at = now

    def spend(self, amount: float, now: int) -> bool:
        """Take `amount`, if that much is left."""
        self._earn(now)
        if amount > self._left:
            return False
        self._left -= amount
        return True

    def borrow(self, amount: float, now: int, from_savings: bool = True) -> None:
        """Take `amount`, even into debt. Without `from_savings`, what was saved is lost first."""
        self._earn(now)
        self._left = (self._left if from_savings else min(self._left, 0.0)) - amount

    def wait_s(self, now: int) -> float:
        """How long it takes to pay off the debt."""
        self._earn(now)
        return max(-self._left, 0.0) / self._per_second

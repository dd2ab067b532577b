"""Decides whether one neighbor's MACs count: for it, to accept a beacon; and against it, as blame.

Invariant: a gate that has closed stays closed for the rest of that pseudonym.
"""

from typing import Final

from obud.base.units import SECOND

VERDICT_DELAY: Final = SECOND
"""A fitting MAC over a bad signature may be an outsider's, made with a key that came early and
that we missed. So the gate closes at once, but blame waits this long for an early key."""
UNJUDGED_DELAY: Final = 5 * SECOND
"""Blame also waits this long after an early key went unjudged. A fast sender sends more."""


class MacGate:
    """One neighbor's gate. It starts open."""

    def __init__(self) -> None:
        self.open = True
        self.ahead = False
        """Its keys may be public before their time, so anyone could have made its MACs."""
        self._unjudged_at = 0
        self._accused_at: int | None = None

    def counts(self, timely: bool) -> bool:
        """Whether a beacon's MAC proves anything. `timely` is TESLA's safety condition."""
        return timely and self.open

    def close(self) -> None:
        self.open = False

    def key_came_early(self) -> None:
        """Close the gate, because a key came early or the sender says that its clock is coarse."""
        self.open, self.ahead = False, True

    def key_went_unjudged(self, now: int) -> None:
        """Anyone can bring that about, so it leaves the gate open."""
        self._unjudged_at = now

    def accuse(self, now: int) -> None:
        """A MAC that counted has fitted a beacon that no honest sender makes."""
        self.open, self._accused_at = False, now

    def guilty(self, now: int) -> bool | None:
        """The verdict on an accusation, or None while it must wait."""
        if self._accused_at is None or self.ahead:
            return False
        if (
            abs(now - self._accused_at) < VERDICT_DELAY
            or abs(now - self._unjudged_at) < UNJUDGED_DELAY
        ):
            return None
        return True

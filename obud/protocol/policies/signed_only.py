"""For non-repudiation of every beacon: keys and hints only filter and order."""

from typing import ClassVar

from obud.base.units import SECOND
from obud.protocol.policies.suspicion import MUCH_SUSPICION, suspicion_of
from obud.protocol.policies.triage import Triage
from obud.protocol.receiving.parts.life_cycle import LOOSE, RIVAL
from obud.protocol.receiving.policy import Terms
from obud.protocol.receiving.records import Entry


class SignedOnly(Triage):
    """A policy that checks the newest beacon of the neighbor longest without a valid check.

    A forgery that fails does not use up the turn of the neighbor that it names.
    """

    TERMS: ClassVar[Terms] = Terms(
        accepts_unsigned=False,
        sends_forecasts=True,
        uses_alerts=True,
        fresh_only=True,
        patience=2 * SECOND,
    )

    TOLERATED_SUSPICION: ClassVar[float] = MUCH_SUSPICION
    """Few beacons are accepted here, so each failure weighs more."""

    def _take_late(self, now: int, next_beacon: int) -> Entry | None:
        """The next beacon to check. No MAC can accept one here, so all count as late."""
        return self.late.longest_unheard(now + 1)

    def endorsed(self, entry: Entry) -> None:
        """Queue as an ordinary beacon one that was a rival, or suspected."""
        if (neighbor := entry.neighbor) is None:
            return
        if entry.state == RIVAL:
            self.queues.move(entry, LOOSE)
            self.queues.add_known(entry, neighbor, first=True)
        elif suspicion_of(neighbor, entry.beacon.time) <= MUCH_SUSPICION:
            return
        self.late.add(entry, 0, [])

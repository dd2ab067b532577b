"""For non-repudiation of every beacon: keys and hints only filter and order."""

from typing import ClassVar, Final

from obud.protocol.constants import SECOND
from obud.protocol.policies.strangers import StrangerTriage
from obud.protocol.receiving.parts.life_cycle import LOOSE, RIVAL
from obud.protocol.receiving.policy import Terms
from obud.protocol.receiving.records import Entry

SCAN: Final = 256
"""Waiting beacons of neighbors that are looked at for one choice."""


class SignedOnly(StrangerTriage):
    """The neighbor that has gone longest without a valid check goes next, with its newest beacon.

    A forgery that fails does not use up the turn of the neighbor that it names.
    """

    TERMS: ClassVar[Terms] = Terms(
        accepts_unsigned=False, sends_forecasts=True, fresh_only=True, patience=2 * SECOND
    )

    def select_known(self, now: int, next_beacon: int) -> Entry | None:
        best, served_at = None, now + 1
        for entry, _ in zip(reversed(self.queues.known.entries), range(SCAN), strict=False):
            if entry.neighbor is not None and entry.neighbor.signed_at < served_at:
                best, served_at = entry, entry.neighbor.signed_at
        return best

    def endorsed(self, entry: Entry) -> None:
        if entry.state == RIVAL and entry.neighbor is not None:
            self.queues.move(entry, LOOSE)
            self.queues.add_known(entry, entry.neighbor, first=True)

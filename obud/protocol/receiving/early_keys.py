"""Remembers beacons that came before their time, until their keys can be tied to a sender.

Only a sender can disclose a key on its chain, and never before its own clock allows. So one such
key that comes early proves that our clock lags that sender's. Replays can only make a key late.
"""

from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import SECOND, SLOT
from obud.protocol.receiving.records import Neighbor
from obud.protocol.wire.beacon import Beacon

PROBATION: Final = 3 * SECOND
"""Where proof may have been lost, a neighbor is watched this long before its MACs count."""
CLAIMS: Final = 4
"""Early beacons kept under one certificate. The first are kept, as forgers must copy it first."""
_REACH: Final = bounds.EARLY_WALK * SLOT


class EarlyKeys:
    def __init__(self) -> None:
        self.claims: dict[bytes, list[Beacon]] = {}
        """By certificate. Nothing in them is verified."""
        self._forgotten_until = 0
        """The newest time among the claims that had to give way."""

    def note(self, beacon: Beacon) -> None:
        claims = self.claims.get(beacon.certificate)
        if claims is None:
            if len(self.claims) >= bounds.EARLY_CERTIFICATES:
                # All at once: taking a dict's oldest item again and again is slow.
                times = (each.time for kept in self.claims.values() for each in kept)
                self._forgotten_until = max(self._forgotten_until, *times)
                self.claims.clear()
            self.claims[beacon.certificate] = [beacon]
        elif len(claims) < CLAIMS:
            claims.append(beacon)

    def judge(self, neighbor: Neighbor, now: int) -> bool:
        """Whether a claim proves a neighbor to be ahead. If one may have, it is on probation."""
        anchor = neighbor.anchor
        claims = self.claims.pop(anchor.certificate, [])
        near = [claim for claim in claims if abs(claim.time - anchor.time) <= _REACH]
        if any(claim.shares_chain(anchor) for claim in near):
            return True
        lost = len(claims) == CLAIMS or len(near) < len(claims)
        if neighbor.met_at == now and (lost or self._forgotten_until > now - PROBATION):
            neighbor.probation_until = now + PROBATION
        return False

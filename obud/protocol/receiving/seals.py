"""Accepts a beacon on arrival, if an earlier one of its sender has sealed its content.

Invariants:
- A seal counts once its own beacon's signature or MAC has passed. One that rests on a MAC falls
  with that route.
- A seal proves the content alone. The rest of the datagram may be a relay's, so its hints and seals
  stay claims until its own MAC or signature passes.
"""

from typing import Final

from obud.protocol.reasons import Lie, Route
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.parts.life_cycle import WAITING
from obud.protocol.receiving.policy import Policy
from obud.protocol.receiving.records import Entry, Neighbor
from obud.protocol.wire.beacon import Beacon

MAX_SEALERS: Final = 3
MAX_CONTESTING: Final = 8
_BY_MAC: Final = Route.MAC


class Seals:
    def __init__(self, hints: Hints, delivery: Delivery, auditor: Auditor, policy: Policy) -> None:
        self._hints, self._delivery, self._auditor, self._policy = hints, delivery, auditor, policy
        self.in_use = policy.terms.uses_seals

    def accept(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        """Deliver a beacon whose key is on the neighbor's chain, if it opens a seal that counts."""
        seal = entry.beacon.seal
        for sealer in neighbor.sealers:
            stands = sealer.valid or (sealer.valid is None and neighbor.macs.open)
            if stands and seal in sealer.beacon.seals:
                break
        else:
            return
        if neighbor.trusted and self._delivery.unsigned(entry, neighbor, _BY_MAC, now, sealer):
            self._policy.sealed(entry, neighbor)

    def count(self, proven: Entry, neighbor: Neighbor, now: int) -> None:
        """Let the seals of a beacon count, now that its signature or MAC has passed."""
        sealers, beacon = neighbor.sealers, proven.beacon
        if not self.in_use or not beacon.seals or proven in sealers:
            return
        if len(sealers) < MAX_SEALERS or beacon.time >= sealers[-1].beacon.time:
            self._add_sealer(proven, neighbor, now)

    def _add_sealer(self, proven: Entry, neighbor: Neighbor, now: int) -> None:
        sealers = neighbor.sealers
        sealers.insert(0, proven)
        if len(sealers) > MAX_SEALERS:
            sealers.pop()
        if neighbor.waiting:
            for entry in list(neighbor.waiting):
                if entry.state & WAITING and entry.beacon.time > proven.beacon.time:
                    self.accept(entry, neighbor, now)

    def contest(self, duplicate: Beacon, neighbor: Neighbor) -> None:
        """Keep a beacon that gives other content for the slot which a seal has just filled."""
        accepted = neighbor.recent[-1]
        if (
            accepted.sealed_by is not None
            and accepted.beacon.time == duplicate.time == neighbor.anchor.time
            and len(neighbor.contesting) < MAX_CONTESTING
            and duplicate.content != accepted.beacon.content
        ):
            neighbor.contesting += (duplicate,)

    def key_disclosed(self, neighbor: Neighbor, opened: int, now: int) -> None:
        """Check the MAC of the beacon of slot `opened`, if it was accepted by a seal or a hint."""
        contesting, neighbor.contesting = neighbor.contesting, ()
        entry = neighbor.recent[-1]
        beacon = entry.beacon
        if beacon.time != opened or entry.valid or not beacon.seals:
            return
        if not neighbor.macs.counts(entry.timely):
            return
        if neighbor.anchor.fits_mac_of(beacon):
            if entry.valid is None:
                self._add_sealer(entry, neighbor, now)
                self._hints.follow(entry, now)
        elif any(neighbor.anchor.fits_mac_of(each) for each in contesting):
            self._auditor.accuse(neighbor, Lie.FALSE_SEAL, now)

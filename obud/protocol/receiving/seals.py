"""Accepts a beacon on arrival, if an earlier one of its sender has sealed its content.

Invariants:
- A seal counts once its own beacon's signature or MAC has passed. One that rests on a MAC falls
  with that route. It counts only for its sender's next two beacons.
- A seal proves the content alone. The rest of the datagram may be a relay's, so its hints and seals
  stay claims until its own MAC or signature passes.
"""

from typing import Final

from obud.protocol.constants import SEAL_REACH, SLOT
from obud.protocol.reasons import Lie, Route
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.parts.life_cycle import WAITING
from obud.protocol.receiving.records import Entry, Neighbor
from obud.protocol.wire.beacon import Beacon

MAX_SEALERS: Final = 3
MAX_CONTESTING: Final = 8


def _is_next_or_second(sealer: Beacon, beacon: Beacon, neighbor: Neighbor) -> bool:
    slots = (beacon.time - sealer.time) // SLOT
    if slots <= 2:
        return slots > 0
    if slots > SEAL_REACH:
        return False
    between = neighbor.delivered.lately(beacon.time - SLOT) & (1 << slots - 1) - 1
    return between.bit_count() <= 1


class Seals:
    """Keeps each neighbor's seals that count, and opens them."""

    def __init__(self, common: Common, hints: Hints, delivery: Delivery, auditor: Auditor) -> None:
        self._hints, self._delivery, self._auditor = hints, delivery, auditor
        self.in_use = common.policy.terms.uses_seals

    def accept(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        """Deliver a beacon whose key is on the neighbor's chain, if it opens a seal that counts."""
        beacon = entry.beacon
        seal = beacon.seal
        for sealer in neighbor.sealers:
            stands = sealer.valid or (sealer.valid is None and neighbor.macs.open)
            opened = stands and seal in sealer.beacon.seals
            if opened and neighbor.trusted and _is_next_or_second(sealer.beacon, beacon, neighbor):
                self._delivery.unsigned(entry, neighbor, Route.MAC, now, sealer)
                if sealer.valid is None and beacon.carries_denm():
                    self._auditor.suspect(entry)  # Its sender could still deny it.
                return

    def count(self, proven: Entry, neighbor: Neighbor, now: int) -> None:
        """Let the seals of a beacon count, now that its signature or MAC has passed."""
        sealers, time = neighbor.sealers, proven.beacon.time
        if not self.in_use or not proven.beacon.seals or proven in sealers:
            return
        sealers.insert(0, proven)
        if len(sealers) > 1 and time < sealers[1].beacon.time:
            sealers.sort(key=lambda sealer: -sealer.beacon.time)
        if len(sealers) > MAX_SEALERS:
            sealers.pop()
        if neighbor.waiting:
            for entry in list(neighbor.waiting):
                if entry.state & WAITING and entry.beacon.time > time:
                    self.accept(entry, neighbor, now)

    def contest(self, duplicate: Beacon, neighbor: Neighbor) -> None:
        """Keep a beacon that gives other content for the slot which a seal has just filled."""
        if duplicate.time != neighbor.anchor.time or len(neighbor.contesting) >= MAX_CONTESTING:
            return
        accepted = neighbor.accepted_in(duplicate.time)
        if accepted and accepted.sealed_by and duplicate.content != accepted.beacon.content:
            neighbor.contesting += (duplicate,)

    def key_disclosed(self, neighbor: Neighbor, opened: int, now: int) -> None:
        """Check the MAC of the beacon of slot `opened`, if it was accepted by a seal or a hint."""
        contesting, neighbor.contesting = neighbor.contesting, ()
        newest = neighbor.newest
        entry = neighbor.accepted_in(opened) if newest and newest.time >= opened else None
        if entry is None or entry.valid or not (beacon := entry.beacon).seals:
            return
        if not neighbor.macs.counts(entry.timely):
            return
        if neighbor.anchor.fits_mac_of(beacon):
            if entry.valid is None:
                self.count(entry, neighbor, now)
                self._hints.follow(entry, now)
        elif any(neighbor.anchor.fits_mac_of(each) for each in contesting):
            self._auditor.accuse(neighbor, Lie.FALSE_SEAL, now)

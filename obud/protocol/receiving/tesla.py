"""Follows each neighbor's key chain, and accepts by MAC.

Invariants:
- A key is trusted only if it hashes back to one in a beacon whose signature we verified.
- Once a key of a sender's chain has come early, or it has signed that its clock is coarse, its MACs
  count neither for it nor against it.
"""

from typing import Final

from obud.base.units import SECOND
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.reasons import Drop, Route
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.early_keys import EarlyKeys
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.parts.anchor import Anchor
from obud.protocol.receiving.parts.life_cycle import DROPPED, LOOSE, STRANGER, WAITING
from obud.protocol.receiving.records import Entry, Neighbor
from obud.protocol.receiving.seals import Seals
from obud.protocol.wire.beacon import Beacon

MAX_WALK: Final[int] = bounds.MAX_WALK * SLOT
_WINDOW: Final[int] = bounds.REPLAY_WINDOW * SLOT


class Tesla:
    """Takes each beacon that claims a neighbor's key."""

    def __init__(
        self, common: Common, seals: Seals, hints: Hints, delivery: Delivery, auditor: Auditor
    ) -> None:
        self._max_skew, self._queues, self._policy = common.max_skew, common.queues, common.policy
        self._seals, self._hints, self._delivery, self._auditor = seals, hints, delivery, auditor
        self.early = EarlyKeys(common.max_age)

    def with_new_key(self, entry: Entry, neighbor: Neighbor, now: int) -> Drop | None:
        """Queue a beacon of a slot after the anchor's, if its key is on the chain."""
        opened = neighbor.anchor.time
        if not neighbor.anchor.extend(entry.beacon):
            return self._queues.drop(entry, Drop.BAD_KEY)
        self._advanced(neighbor, opened, now)
        if neighbor.sealers:
            self._queues.attribute(entry, neighbor)
            self._seals.accept(entry, neighbor, now)
        if entry.state == LOOSE:
            self._queues.add_known(entry, neighbor, True)
        if entry.state != DROPPED:
            self._policy.known_arrived(entry, neighbor)
        return None

    def with_old_key(self, entry: Entry, neighbor: Neighbor, now: int) -> Drop | None:
        """Queue a beacon of the anchor's slot or an earlier one as a rival, if its key is right."""
        beacon, anchor = entry.beacon, neighbor.anchor
        if self._delivery.delivered(beacon, neighbor):
            if entry.timely and neighbor.sealers:
                self._seals.contest(beacon, neighbor)
            return self._queues.drop(entry, Drop.DUPLICATE)
        if not anchor.shares_chain(beacon):
            return self._queues.drop(entry, Drop.BAD_KEY)
        self._queues.add_known(entry, neighbor, False)
        if beacon.time < anchor.time:
            self._tesla_validation(entry, neighbor, now)
        if neighbor.sealers and entry.state & WAITING:
            self._seals.accept(entry, neighbor, now)
        return None

    def _advanced(self, neighbor: Neighbor, opened: int, now: int) -> None:
        """A newer key is now trusted: it opens the MACs of the old anchor's slot."""
        self._compare_early_keys(neighbor, opened)
        if self._seals.in_use:
            self._seals.key_disclosed(neighbor, opened, now)
        if neighbor.waiting:
            for entry in list(neighbor.waiting):
                if entry.beacon.time == opened and entry.state & WAITING:
                    self._tesla_validation(entry, neighbor, now)
        if neighbor.awaiting_key:
            self._auditor.key_disclosed(neighbor, now)

    def _tesla_validation(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        """Algorithm 4. A genuine beacon's MAC fits however late it is, so any misfit is dropped."""
        if not neighbor.anchor.fits_mac_of(entry.beacon):
            self._queues.drop(entry, Drop.BAD_MAC)
        elif neighbor.macs.counts(entry.timely) and self._delivery.unsigned(
            entry, neighbor, Route.MAC, now
        ):
            self._hints.take_hinting(entry)
            self._seals.count(entry, neighbor, now)
            self._hints.follow(entry, now)

    def signed(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        """A valid signature covers a key that came early, or lies beyond the anchor."""
        beacon = entry.beacon
        if beacon.time - entry.arrival > self._max_skew:
            self.may_run_ahead(neighbor)
        opened = neighbor.anchor.time
        if beacon.time - opened > MAX_WALK:
            self._auditor.no_key_coming(neighbor)
            neighbor.anchor = Anchor(beacon)
            self._compare_early_keys(neighbor, opened)
        elif beacon.time > opened:
            neighbor.anchor = Anchor(beacon)
            self._advanced(neighbor, opened, now)

    def adopt(self, neighbor: Neighbor, now: int) -> None:
        """Go through the beacons that waited while their sender was a stranger."""
        entries = self._queues.strangers_named(neighbor.certificate)
        for entry in sorted(entries, key=lambda entry: entry.beacon.time):
            ahead = entry.beacon.time - neighbor.anchor.time
            if entry.state == STRANGER and -_WINDOW < ahead <= MAX_WALK:
                self._queues.move(entry, LOOSE)
                (self.with_new_key if ahead > 0 else self.with_old_key)(entry, neighbor, now)

    # Keys that come before their time

    def came_early(self, beacon: Beacon, arrival: int, neighbor: Neighbor | None) -> None:
        """Judge a beacon that came before its time. `neighbor` is whom it names, if we met them."""
        if self._policy.terms.uses_keys and self.early.proves_ahead(beacon, arrival, neighbor):
            assert neighbor is not None
            self.may_run_ahead(neighbor)

    def met(self, neighbor: Neighbor) -> None:
        """Look for a new neighbor's keys among those that came early while it was a stranger."""
        neighbor.macs.key_went_unjudged(self.early.stranger_unjudged_at)
        self._compare_early_keys(neighbor, neighbor.last_signed.start_s * SECOND - SLOT)

    def _compare_early_keys(self, neighbor: Neighbor, since: int) -> None:
        if self.early.remembered and self.early.came_early(neighbor, since):
            self.may_run_ahead(neighbor)

    def may_run_ahead(self, neighbor: Neighbor) -> None:
        self._auditor.close_macs(neighbor)
        neighbor.macs.key_came_early()

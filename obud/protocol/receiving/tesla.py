"""Follows each neighbor's key chain, and accepts by MAC.

Invariants:
- A key is trusted only if it hashes back to one in a beacon whose signature we verified.
- Once a key of a sender's chain has come early, its MACs count neither for it nor against it.
"""

from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.reasons import Drop, Route
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.early_keys import EarlyKeys
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.policy import Policy
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.wire.beacon import Beacon

MAX_WALK: Final[int] = bounds.MAX_WALK * SLOT
_WINDOW: Final[int] = bounds.REPLAY_WINDOW * SLOT
_MAC: Final = Route.MAC


class Tesla:
    def __init__(
        self,
        max_skew: int,
        queues: Queues,
        hints: Hints,
        delivery: Delivery,
        auditor: Auditor,
        policy: Policy,
    ) -> None:
        self._max_skew, self._queues, self._hints = max_skew, queues, hints
        self._delivery, self._auditor, self._policy = delivery, auditor, policy
        self._early = EarlyKeys()

    def with_new_key(self, entry: Entry, neighbor: Neighbor, now: int) -> Drop | None:
        if not entry.beacon.continues(neighbor.anchor):
            return self._queues.drop(entry, Drop.BAD_KEY)
        self._advance(neighbor, entry.beacon, now)
        self._queues.add_known(entry, neighbor, True)
        self._policy.known_arrived(entry, neighbor)
        return None

    def with_old_key(self, entry: Entry, neighbor: Neighbor, now: int) -> Drop | None:
        beacon, anchor = entry.beacon, neighbor.anchor
        if self._delivery.delivered(beacon, neighbor):
            return self._queues.drop(entry, Drop.DUPLICATE)
        if not anchor.continues(beacon):
            return self._queues.drop(entry, Drop.BAD_KEY)
        self._queues.add_known(entry, neighbor, False)
        if beacon.time < anchor.time and entry.timely:
            self._tesla_validation(entry, neighbor, now)
        return None

    def _advance(self, neighbor: Neighbor, anchor: Beacon, now: int) -> None:
        """A newer key is now trusted: it opens the MACs of the old anchor's slot."""
        opened, neighbor.anchor = neighbor.anchor.time, anchor
        if neighbor.waiting:
            for entry in list(neighbor.waiting):
                if entry.beacon.time == opened and entry.timely and entry.pool:
                    self._tesla_validation(entry, neighbor, now)
        if neighbor.awaiting_key:
            self._auditor.key_disclosed(neighbor, now)

    def _tesla_validation(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        """Algorithm 4."""
        if not entry.beacon.mac_fits(neighbor.anchor):
            self._queues.drop(entry, Drop.BAD_MAC)
        elif neighbor.mac_counts(entry) and self._delivery.unsigned(entry, neighbor, _MAC, now):
            self._hints.take_voucher(entry)
            self._hints.follow(entry, now)

    def signed(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        """A valid signature vouches for a key that came early, or lies beyond the anchor."""
        beacon = entry.beacon
        if beacon.time - entry.arrival > self._max_skew:
            self._runs_ahead(neighbor)
        ahead = beacon.time - neighbor.anchor.time
        if ahead > MAX_WALK:
            self._auditor.no_key_coming(neighbor)
            neighbor.anchor = beacon
        elif ahead > 0:
            self._advance(neighbor, beacon, now)

    def adopt(self, neighbor: Neighbor, now: int) -> None:
        """Go through the beacons that waited while their sender was a stranger."""
        entries = self._queues.strangers_named(neighbor.anchor.certificate)
        for entry in sorted(entries, key=lambda entry: entry.beacon.time):
            ahead = entry.beacon.time - neighbor.anchor.time
            if entry.pool and -_WINDOW < ahead <= MAX_WALK:
                self._queues.remove(entry)
                (self.with_new_key if ahead > 0 else self.with_old_key)(entry, neighbor, now)

    # Keys that come before their time

    def came_early(self, beacon: Beacon, neighbor: Neighbor | None) -> None:
        if neighbor is None or abs(beacon.time - neighbor.anchor.time) > MAX_WALK:
            self._early.note(beacon)
        elif not neighbor.ahead and beacon.shares_chain(neighbor.anchor):
            self._runs_ahead(neighbor)

    def judge_early_keys(self, neighbor: Neighbor, now: int) -> None:
        if self._early.judge(neighbor, now):
            self._runs_ahead(neighbor)

    def sweep(self, neighbors: Neighbors, now: int) -> None:
        """One neighbor at a time, since keys far ahead of its anchor take a long walk."""
        name = next((each for each in self._early.claims if each in neighbors), None)
        if name is not None:
            self.judge_early_keys(neighbors[name], now)

    def _runs_ahead(self, neighbor: Neighbor) -> None:
        neighbor.ahead = True
        self._auditor.close_macs(neighbor)

"""Judges beacons that came before their time: does one prove that its sender's clock is ahead?

Only a sender can disclose a key on its chain, and never before its own clock allows. So one such
key that comes early proves that our clock lags that sender's. Replays can only make a key late.

Each early key is hashed back as it arrives, so junk cannot crowd out a genuine one. If the walk
reaches a neighbor's anchor, that is the answer. Otherwise the key that it ends on is remembered,
and an anchor that later passes that slot is compared with it. Junk leaves ten bytes that match
nothing.
"""

from typing import Final

from obud.base.token_bucket import TokenBucket
from obud.base.units import SECOND
from obud.protocol import bounds
from obud.protocol.constants import KEY_SIZE, SLOT
from obud.protocol.receiving.records import Neighbor
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon

SURE_LEAD: Final = 21 * SECOND
"""Keys up to this far ahead are all judged, as many as a channel holds. GPS time is 18 s ahead."""
CHANNEL_HZ: Final = 1_500
"""More datagrams a second than a 6 Mbit/s channel carries."""
LONGEST_WALK: Final = 600
FAR_HASHES_PER_S: Final = 30_000
"""For keys beyond `SURE_LEAD`: enough for five senders that are a minute ahead."""
MEMORY_SLOTS: Final = 3_000
"""How long a key is remembered: the life of a pseudonym, by default."""


class EarlyKeys:
    """The keys that came early, and the budget for hashing them."""

    def __init__(self, max_age: int) -> None:
        self._max_age = max_age
        self._sure_walk = (SURE_LEAD + max_age) // SLOT + 1
        self._sure = TokenBucket(CHANNEL_HZ * self._sure_walk)
        self._far = TokenBucket(FAR_HASHES_PER_S)
        self.remembered: dict[int, bytearray] = {}
        """By the number of their slot, keys end to end. A set would take ten times the memory."""
        self._count = 0
        self.stranger_unjudged_at = 0
        """When an early key under a stranger's certificate last went unjudged."""

    def proves_ahead(self, beacon: Beacon, arrival: int, neighbor: Neighbor | None) -> bool:
        """Judge an early beacon. `neighbor` is whom it names, if we have met them."""
        # To just before any beacon that can still be admitted.
        oldest = max(arrival - self._max_age, beacon.start_s * SECOND)
        steps = (beacon.time - oldest) // SLOT + 1
        anchor = None
        if neighbor is not None:
            if neighbor.macs.ahead or (beacon.time - neighbor.anchor.time) % SLOT:
                return False
            if neighbor.anchor.time >= beacon.time - steps * SLOT:
                anchor = neighbor.anchor
                steps = abs(beacon.time - anchor.time) // SLOT
        allowance = self._sure if steps <= self._sure_walk else self._far
        if steps > LONGEST_WALK or not allowance.spend(steps, arrival):
            if neighbor is None:
                self.stranger_unjudged_at = arrival
            else:
                neighbor.macs.key_went_unjudged(arrival)
            return False
        if anchor is not None:
            return anchor.shares_chain(beacon)
        time = beacon.time - steps * SLOT
        self._remember(time // SLOT, beacon.key_at(time))
        return False

    def _remember(self, slot: int, key: bytes) -> None:
        self.remembered.setdefault(slot, bytearray()).extend(key)
        self._count += 1
        if self._count > bounds.EARLY_KEYS:
            self._forget(next(iter(self.remembered)))

    def _forget(self, slot: int) -> None:
        self._count -= len(self.remembered.pop(slot)) // KEY_SIZE

    def came_early(self, neighbor: Neighbor, since: int) -> bool:
        """Whether a key of its chain is remembered, from the slot of `since` to the anchor's."""
        if neighbor.macs.ahead:
            return True
        anchor = neighbor.anchor
        slot, key, time = anchor.time // SLOT, anchor.key, anchor.time
        first = max(since // SLOT, slot - MEMORY_SLOTS)
        if slot - first > bounds.MAX_WALK:
            first = max(first, min(self.remembered, default=slot))
        while slot >= first:
            if (keys := self.remembered.get(slot)) is not None and _holds(keys, key):
                return True
            slot, time = slot - 1, time - SLOT
            key = crypto.previous_key(key, neighbor.pseudonym, time)
        return False

    def expire(self, now: int) -> None:
        remembered, present = self.remembered, now // SLOT
        while remembered and abs(present - (oldest := next(iter(remembered)))) > MEMORY_SLOTS:
            self._forget(oldest)


def _holds(keys: bytearray, key: bytes) -> bool:
    at = keys.find(key)
    while at > 0 and at % KEY_SIZE:
        at = keys.find(key, at + 1)
    return at >= 0

"""Where received beacons wait, and where drops are counted.

Invariant: a waiting entry is in the pool that its state names. Each pool has a bound of its own, so
forgeries can push out only strangers' beacons and each other. On one hop the genuine beacon comes
before its rivals, but only its speed depends on that.
"""

from collections import deque
from typing import Final

from obud.protocol import bounds
from obud.protocol.reasons import Drop, Route
from obud.protocol.receiving.parts.life_cycle import DROPPED, ENDED, KNOWN, RIVAL, STRANGER, WAITING
from obud.protocol.receiving.records import Entry, Neighbor

_OVERFLOW: Final = Drop.OVERFLOW
"""An enum's member is slow to look up, and a flood needs this one for each datagram."""


class Pool:
    """Neighbors' beacons, in order of arrival."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.entries: dict[Entry, None] = {}
        """Oldest first."""

    def oldest(self) -> Entry | None:
        return next(iter(self.entries)) if self.entries else None

    def newest(self) -> Entry | None:
        return next(reversed(self.entries)) if self.entries else None


class Crowd:
    """Strangers' beacons, in order of arrival.

    A deque with lazy removal: an entry that has left is skipped, and popped when it reaches either
    end.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.places: deque[Entry] = deque()
        self.size = 0

    def oldest(self) -> Entry | None:
        places = self.places
        while places and places[0].state != STRANGER:
            places.popleft()
        return places[0] if places else None

    def newest(self) -> Entry | None:
        places = self.places
        while places and places[-1].state != STRANGER:
            places.pop()
        return places[-1] if places else None


class Queues:
    """The three pools, with indexes by digest and by certificate."""

    def __init__(self) -> None:
        self.strangers = Crowd(bounds.STRANGER_QUEUE)
        self.known = Pool(bounds.KNOWN_QUEUE)
        self.rivals = Pool(bounds.RIVAL_QUEUE)
        self.pools: list[Pool | Crowd] = [self.known, self.strangers, self.rivals]
        self.by_digest: dict[bytes, Entry] = {}
        """Of copies that differ only in their MAC, this holds the first."""
        self.by_certificate: dict[bytes, Entry] = {}
        """The newest stranger under each, from which `older` leads to the others."""
        self.dropped = dict.fromkeys(Drop, 0)

    def add_stranger(self, entry: Entry) -> None:
        entry.move(STRANGER)
        crowd = self.strangers
        places = crowd.places
        if len(places) >= crowd.capacity and (oldest := places.popleft()).state == STRANGER:
            self.move(oldest, DROPPED)
            self.dropped[_OVERFLOW] += 1
        places.append(entry)
        crowd.size += 1
        beacon = entry.beacon
        self.by_digest.setdefault(beacon.digest, entry)
        older = self.by_certificate.setdefault(beacon.certificate, entry)
        if older is not entry:
            older.newer, entry.older = entry, older
            self.by_certificate[beacon.certificate] = entry

    def add_known(self, entry: Entry, neighbor: Neighbor, first: bool) -> None:
        pool = self.known if first else self.rivals
        if len(pool.entries) >= pool.capacity:
            self.drop(next(iter(pool.entries)), Drop.OVERFLOW)
        pool.entries[entry] = None
        entry.move(KNOWN if first else RIVAL)
        entry.neighbor = neighbor
        self.by_digest.setdefault(entry.beacon.digest, entry)
        neighbor.waiting[entry] = None

    def attribute(self, entry: Entry, neighbor: Neighbor) -> None:
        """Name the sender of a beacon that has left the strangers."""
        entry.neighbor = neighbor

    def move(self, entry: Entry, state: int, by: Route | None = None) -> None:
        """Move a beacon to a state in which it does not wait, and out of its pool."""
        pool = entry.state
        entry.move(state, by)
        if not pool & WAITING:
            return
        beacon = entry.beacon
        first = self.by_digest.pop(beacon.digest, entry)
        if first is not entry:
            self.by_digest[beacon.digest] = first
        if pool != STRANGER and (neighbor := entry.neighbor) is not None:
            del (self.known if pool == KNOWN else self.rivals).entries[entry]
            del neighbor.waiting[entry]
            return
        self.strangers.size -= 1
        older, newer = entry.older, entry.newer
        if older is not None:
            older.newer, entry.older = newer, None
        if newer is not None:
            newer.older, entry.newer = older, None
        elif older is not None:
            self.by_certificate[beacon.certificate] = older
        else:
            del self.by_certificate[beacon.certificate]

    def drop(self, entry: Entry, reason: Drop) -> Drop:
        """Drop a beacon, unless it has ended already."""
        if not entry.state & ENDED:
            self.move(entry, DROPPED)
            self.dropped[reason] += 1
        return reason

    def turn_away(self, reason: Drop) -> Drop:
        """Count a datagram that never came to wait."""
        self.dropped[reason] += 1
        return reason

    def lengths(self) -> dict[str, int]:
        known, rivals = len(self.known.entries), len(self.rivals.entries)
        return {"known": known, "rivals": rivals, "strangers": self.strangers.size}

    def strangers_named(self, certificate: bytes) -> list[Entry]:
        """Oldest first."""
        named, entry = [], self.by_certificate.get(certificate)
        while entry is not None:
            named.append(entry)
            entry = entry.older
        return named[::-1]

    def expire(self, before: int, known_before: int = 0) -> None:
        """Drop what arrived before a time. Known beacons may have a later limit of their own."""
        while (entry := self.known.oldest()) and entry.arrival < known_before:
            self.drop(entry, Drop.TOO_LATE)
        for pool in self.pools:
            while (entry := pool.oldest()) and entry.arrival < before:
                self.drop(entry, Drop.EXPIRED)

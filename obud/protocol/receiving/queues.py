"""Where received beacons wait, and where drops are counted.

Invariant: a waiting entry is in exactly one of three pools, each with a bound of its own, so
forgeries can push out only strangers' beacons and each other.

- `strangers`: no verified signature ties the beacon's key to its certificate yet.
- `known`: it was the first to bring us a neighbor's next key.
- `rivals`: its key is right but not news. On one hop the genuine beacon comes first, but only
  its speed depends on that.
"""

from collections import deque
from typing import Final

from obud.protocol import bounds
from obud.protocol.reasons import Drop
from obud.protocol.receiving.records import KNOWN, NOWHERE, RIVALS, STRANGERS, Entry, Neighbor

_OVERFLOW: Final = Drop.OVERFLOW  # Reading a member of an enum is slow.
_EXPIRED: Final = Drop.EXPIRED


class Pool:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.entries: dict[Entry, None] = {}
        """Oldest first."""

    def oldest(self) -> Entry | None:
        return next(iter(self.entries), None)

    def newest(self) -> Entry | None:
        return next(reversed(self.entries), None)


class Crowd:
    """A pool for a flood. The place of an entry that has left is freed once it is at an end."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.places: deque[Entry] = deque()
        self.size = 0

    def oldest(self) -> Entry | None:
        places = self.places
        while places and places[0].pool != STRANGERS:
            places.popleft()
        return places[0] if places else None

    def newest(self) -> Entry | None:
        places = self.places
        while places and places[-1].pool != STRANGERS:
            places.pop()
        return places[-1] if places else None


class Queues:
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
        crowd, entry.pool = self.strangers, STRANGERS
        places = crowd.places
        if len(places) >= crowd.capacity and (oldest := places.popleft()).pool == STRANGERS:
            self.drop(oldest, _OVERFLOW)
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
            self.drop(next(iter(pool.entries)), _OVERFLOW)
        pool.entries[entry] = None
        entry.pool = KNOWN if first else RIVALS
        entry.neighbor = neighbor
        self.by_digest.setdefault(entry.beacon.digest, entry)
        neighbor.waiting[entry] = None

    def attribute(self, entry: Entry, neighbor: Neighbor) -> None:
        """Name the sender of a beacon that has left the strangers."""
        entry.neighbor = neighbor

    def remove(self, entry: Entry) -> None:
        pool = entry.pool
        if not pool:
            return
        entry.pool = NOWHERE
        beacon = entry.beacon
        first = self.by_digest.pop(beacon.digest, entry)
        if first is not entry:
            self.by_digest[beacon.digest] = first
        if pool != STRANGERS and (neighbor := entry.neighbor) is not None:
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
        if not entry.dropped and entry.by is None:
            self.remove(entry)
            entry.dropped = True
            self.dropped[reason] += 1
        return reason

    def turn_away(self, reason: Drop) -> Drop:
        """Count a datagram that never came to wait."""
        self.dropped[reason] += 1
        return reason

    def strangers_named(self, certificate: bytes) -> list[Entry]:
        """Oldest first."""
        named, entry = [], self.by_certificate.get(certificate)
        while entry is not None:
            named.append(entry)
            entry = entry.older
        return named[::-1]

    def expire(self, before: int, known_before: int = 0) -> None:
        while (entry := self.known.oldest()) and entry.arrival < known_before:
            self.drop(entry, Drop.TOO_LATE)
        for pool in (self.known, self.rivals):
            while (entry := pool.oldest()) and entry.arrival < before:
                self.drop(entry, _EXPIRED)
        places, passed, waiting = self.strangers.places, 0, self.strangers.size
        for oldest in places:
            if oldest.pool == STRANGERS:
                if oldest.arrival >= before:
                    break
                self.remove(oldest)
                oldest.dropped = True
            passed += 1
        for _ in range(passed):
            places.popleft()
        self.dropped[_EXPIRED] += waiting - self.strangers.size

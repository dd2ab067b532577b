"""Groups strangers' beacons by key chain, before any signature is checked.

A random forgery links to nothing. Anyone can copy a disclosed key into a genuine chain, so only a
*proven* beacon speaks for its chain: one that came in time and whose MAC fits the next key. A late
one that fits may be from a slow clock. It is ranked too, but earns and costs its chain nothing.
"""

import heapq
from itertools import count
from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import SECOND, SLOT
from obud.protocol.reasons import Drop
from obud.protocol.receiving.parts.life_cycle import STRANGER, WAITING
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry
from obud.protocol.wire.beacon import Beacon

REACH: Final = bounds.MAX_WALK
"""Slots to hash back in search of a link..."""
SHORT_REACH: Final = 1
FRUITLESS_HASHES_PER_TICK: Final = 320
"""...until this many hashes have found nothing. Then only consecutive beacons link."""
BEACONS_PER_TICK = 300
"""Past this load, only a part of the certificates is followed at a time, each part in its turn."""
TURN: Final = 3 * SECOND // 2
MEMBERS: Final = 4
"""Beacons kept for a chain's newest slot."""
_KEY_BYTE: Final = 20
REFUTED_FOR: Final = 10 * SECOND


class Chain:
    __slots__ = ("proofs", "refuted_until")

    def __init__(self) -> None:
        self.proofs = 0
        self.refuted_until = 0


class Chains:
    def __init__(self, queues: Queues) -> None:
        self._queues = queues
        self._tips: bounds.Cache[tuple[bytes, int, bytes], tuple[Chain, list[Entry]]] = (
            bounds.Cache(bounds.STRANGER_CHAINS)
        )
        """By the certificate, time and key of each chain's newest slot."""
        self.ranked: list[tuple[int, int, Entry, Chain]] = []
        self._order = count()
        self._hashes = FRUITLESS_HASHES_PER_TICK
        self._offered = self._followed = self._part = 0
        self._parts = 1

    def follows(self, certificate: bytes) -> bool:
        """Whether there is time for one more beacon under this certificate."""
        self._offered += 1
        if certificate[_KEY_BYTE] % self._parts != self._part:
            return False
        self._followed += 1
        return self._followed <= 2 * BEACONS_PER_TICK

    def start(self, entry: Entry) -> None:
        """Let later beacons link to one that was not added."""
        beacon = entry.beacon
        tip = (beacon.certificate, beacon.time, beacon.key)
        if tip not in self._tips:
            self._tips.put(tip, (Chain(), [entry]))

    def add(self, entry: Entry) -> None:
        beacon = entry.beacon
        tip = (beacon.certificate, beacon.time, beacon.key)
        if tip in self._tips:
            chain, members = self._tips[tip]
            if len(members) < MEMBERS:
                members.append(entry)
                members.sort(key=lambda each: not each.timely)
        else:
            chain = self._extend(beacon, entry.arrival) or Chain()
            self._tips.put(tip, (chain, [entry]))
        if entry.arrival < beacon.time:
            return  # Its sender's keys come early, so anyone could have made the proof that failed.
        if entry.arrival < chain.refuted_until:
            self._queues.drop(entry, Drop.BAD_CHAIN)

    def _extend(self, beacon: Beacon, now: int) -> Chain | None:
        reach = REACH if self._hashes > 0 else SHORT_REACH
        for time in range(beacon.time - SLOT, beacon.time - (reach + 1) * SLOT, -SLOT):
            if tip := self._tips.pop((beacon.certificate, time, beacon.key_at(time)), None):
                chain, members = tip
                for entry in members:
                    if entry.state & WAITING and entry.beacon.mac_fits(beacon):
                        self._rank(entry, chain, now)
                        break
                return chain
        self._hashes -= reach
        return None

    def _rank(self, proven: Entry, chain: Chain, now: int) -> None:
        # A proof is worth a slot of freshness, so a chain that has ended soon sinks.
        chain.proofs += proven.timely
        worth = now + chain.proofs * SLOT if proven.timely else now
        heapq.heappush(self.ranked, (-worth, next(self._order), proven, chain))
        if len(self.ranked) > 2 * bounds.RANKED_CHAINS:
            self.ranked.sort()
            del self.ranked[bounds.RANKED_CHAINS :]

    def best(self) -> tuple[Entry, Chain] | None:
        """The proven beacon of the chain that is likeliest to be genuine."""
        while self.ranked:
            _, _, entry, chain = self.ranked[0]
            if entry.state == STRANGER and entry.arrival >= chain.refuted_until:
                return entry, chain
            heapq.heappop(self.ranked)
        return None

    def refute(self, chain: Chain, now: int) -> None:
        """A proven beacon has failed, so whoever owns its chain is a forger."""
        chain.refuted_until = now + REFUTED_FOR

    def tick(self, now: int) -> None:
        # A power of two, so that a load that wavers does not reshuffle the parts.
        self._parts = 1 << (self._offered // BEACONS_PER_TICK).bit_length()
        self._part = now // TURN % self._parts
        self._offered = self._followed = 0
        self._hashes = FRUITLESS_HASHES_PER_TICK

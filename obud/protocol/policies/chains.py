"""Groups strangers' beacons by key chain, before any signature is checked.

A random forgery links to nothing. Anyone can copy a disclosed key into a genuine chain, so only a
*proof* speaks for its chain: a beacon whose MAC fits the next key. The chain with the most goes
first, so a forger must send more beacons for each check that it takes than a newcomer needs.

A proof that fails its check costs its chain all proofs so far. If only the chain's owner could have
made it, that owner is a forger, and the chain is refuted for good.
"""

import heapq
from itertools import count
from typing import Final

from obud.base.cache import Cache
from obud.base.units import SECOND
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.reasons import Drop
from obud.protocol.receiving.parts.life_cycle import STRANGER, WAITING
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry
from obud.protocol.wire.beacon import Beacon

REACH: Final = bounds.MAX_WALK
"""Slots to hash back in search of a link..."""
SHORT_REACH: Final = 6
FRUITLESS_HASHES_PER_TICK: Final = 320
"""...until this many hashes have found nothing. A sender at 5 Hz may then still lose two."""
BEACONS_PER_TICK = 300
"""Past this load, only a part of the certificates is followed at a time, each part in its turn."""
TURN: Final = 3 * SECOND // 2
MEMBERS: Final = 4
"""Beacons kept for a chain's newest slot."""
PROOF_SLOTS: Final = 3
STEADY: Final = 4
"""Two proofs in a row make a chain steady."""
_KEY_BYTE: Final = 20


class Chain:
    """What one stranger's key chain has shown so far."""

    def __init__(self) -> None:
        self.proofs = 0
        self.steadiness = 0
        """It falls with each slot and rises with each timely proof, so a ghost's stays low."""
        self.failed_at = 0
        self.refuted = False
        self.early = False
        """Its keys come before their time, so anyone could have made a proof."""


Proof = tuple[int, int, Entry, Chain]


class Chains:
    """The chains that are followed, and their proofs in order of rank."""

    def __init__(self, queues: Queues) -> None:
        self._queues = queues
        self._tips: Cache[tuple[bytes, int, bytes], tuple[Chain, list[Entry]]] = Cache(
            bounds.STRANGER_CHAINS
        )
        """By the certificate, time and key of each chain's newest slot."""
        self.ranked: list[Proof] = []
        self.steady: list[Proof] = []
        """Heaps of all proofs, and of those whose chains are steady."""
        self._order = count()
        self._chosen: tuple[Entry, Chain] | None = None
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
            chain.early, chain.refuted = True, False
        elif chain.refuted:
            self._queues.drop(entry, Drop.BAD_CHAIN)

    def _extend(self, beacon: Beacon, now: int) -> Chain | None:
        reach = REACH if self._hashes > 0 else SHORT_REACH
        for time in range(beacon.time - SLOT, beacon.time - (reach + 1) * SLOT, -SLOT):
            if tip := self._tips.pop((beacon.certificate, time, beacon.key_at(time)), None):
                chain, members = tip
                chain.steadiness -= (beacon.time - time) // SLOT
                for entry in members:
                    if entry.state & WAITING and entry.beacon.mac_fits(beacon):
                        self._rank(entry, chain, now)
                        break
                return chain
        self._hashes -= reach
        return None

    def _rank(self, proven: Entry, chain: Chain, now: int) -> None:
        # A proof is worth a slot of freshness, so a chain that has ended soon sinks.
        chain.proofs += 1
        chain.steadiness += PROOF_SLOTS * proven.timely
        proof = -now - chain.proofs * SLOT, next(self._order), proven, chain
        for heap in (self.ranked, self.steady) if chain.steadiness >= STEADY else (self.ranked,):
            heapq.heappush(heap, proof)
            if len(heap) > 2 * bounds.RANKED_CHAINS:
                heap.sort()
                del heap[bounds.RANKED_CHAINS :]

    def take(self, now: int, next_beacon: int) -> Entry | None:
        """The proof of the chain that is likeliest to be genuine."""
        return self._take_from(self.ranked)

    def take_steady(self, now: int, next_beacon: int) -> Entry | None:
        return self._take_from(self.steady)

    def _take_from(self, heap: list[Proof]) -> Entry | None:
        while heap:
            _, _, entry, chain = heapq.heappop(heap)
            stands = entry.state == STRANGER and entry.arrival > chain.failed_at
            if stands and not chain.refuted and (heap is self.ranked or chain.steadiness >= STEADY):
                self._chosen = entry, chain
                return entry
        return None

    def checked(self, entry: Entry, now: int) -> None:
        if self._chosen is not None and self._chosen[0] is entry and not entry.valid:
            chain = self._chosen[1]
            chain.proofs, chain.steadiness, chain.failed_at = 0, 0, now
            chain.refuted = entry.timely and not chain.early

    def forget(self) -> None:
        self._tips.clear()
        self.ranked.clear()
        self.steady.clear()

    def tick(self, now: int) -> None:
        # A power of two, so that a load that wavers does not reshuffle the parts.
        self._parts = 1 << (self._offered // BEACONS_PER_TICK).bit_length()
        self._part = now // TURN % self._parts
        self._offered = self._followed = 0
        self._hashes = FRUITLESS_HASHES_PER_TICK

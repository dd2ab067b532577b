from abc import abstractmethod
from collections import deque

from obud.base.cache import Cache
from obud.lab.attacks.base import BaseAttack, Kit
from obud.protocol.wire.beacon import Beacon

MEMORY = 600
"""Beacons that an eavesdropper keeps: a second of dense traffic."""


class Eavesdropper(BaseAttack):
    """Works from genuine beacons heard lately. Until it has any, it forges at random."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self.heard: deque[Beacon] = deque(maxlen=MEMORY)
        self._digests: Cache[bytes, None] = Cache(2 * MEMORY)

    def overhear(self, beacon: Beacon, now: int) -> None:
        super().overhear(beacon, now)
        if beacon.digest not in self._digests:
            self._digests.put(beacon.digest, None)
            self.heard.append(beacon)

    def forge(self, now: int) -> bytes:
        return self.exploit(now) if self.heard else self.random_forgery(now)

    @abstractmethod
    def exploit(self, now: int) -> bytes: ...

    def recent(self, among: int) -> Beacon:
        return self.heard[-1 - self.rng.randrange(min(among, len(self.heard)))]

"""Compares our clock with the neighbors', on the word of authentic beacons only.

A replay makes a beacon late, never early. So only early beacons raise the skew alarm, and a lag
in the other direction raises it at the other car.
"""

from collections.abc import Callable
from random import random
from statistics import median

from obud.base.cache import Cache
from obud.base.units import MS, SECOND
from obud.daemon.monitoring.health import Health, Problem
from obud.protocol import bounds
from obud.protocol.rules import Rules
from obud.protocol.wire.beacon import Beacon

WINDOW = 3 * SECOND


def describe(offset: float) -> str:
    """An offset in words. It is positive if our clock is ahead of the sender's."""
    far = abs(offset) >= 10 * SECOND
    size = f"{abs(offset) / SECOND:.0f} s" if far else f"{abs(offset) / MS:.0f} ms"
    return f"{size} {'ahead of' if offset > 0 else 'behind'}"


class Offsets(dict[bytes, int]):
    """Each sender's least offset, which is arrival less signed time, by its certificate.

    Delay and replays can only add to an offset, so the least is the truest.
    """

    def would_change(self, beacon: Beacon, arrival: int) -> bool:
        least = self.get(beacon.certificate)
        return len(self) < bounds.NEIGHBORS if least is None else arrival - beacon.time < least

    def note(self, authentic: Beacon, arrival: int) -> None:
        if self.would_change(authentic, arrival):
            self[authentic.certificate] = arrival - authentic.time


class SkewWatch:
    """Gathers the senders' offsets, and judges them once in each `WINDOW`."""

    def __init__(self, is_authentic: Callable[[Beacon], bool], rules: Rules) -> None:
        self._is_authentic, self._rules = is_authentic, rules
        self._offsets = Offsets()
        self._heard_in_time: Cache[bytes, None] = Cache(bounds.NEIGHBORS)
        self._refused: tuple[bytes, int] | None = None
        self._refusals = 0
        self._since = 0
        self.offset = 0.0
        """The median over the senders of the last window."""
        self.senders = 0
        self.skewed = 0

    def authentic(self, beacon: Beacon, arrival: int) -> None:
        self._offsets.note(beacon, arrival)

    def refused(self, datagram: bytes, arrival: int) -> None:
        """Keep one of those refused for their time: at random, or junk could always be it."""
        self._refusals += 1
        if random() * self._refusals < 1:
            self._refused = datagram, arrival

    def update(self, now: int) -> None:
        """Update the skew, which may take two signature checks. Call this once a second."""
        if self._refused is not None:
            beacon, arrival = Beacon(self._refused[0]), self._refused[1]
            self._refused, self._refusals = None, 0
            replayed = arrival > beacon.time and beacon.certificate in self._heard_in_time
            if not replayed and self._is_authentic(beacon):
                self.authentic(beacon, arrival)
        if abs(now - self._since) >= WINDOW:
            live = {name: at for name, at in self._offsets.items() if at <= self._rules.max_age}
            for name in live:
                self._heard_in_time.put(name, None)
            offsets, self._since = list((live or self._offsets).values()), now
            self._offsets.clear()
            self.offset = median(offsets) if offsets else 0.0
            self.senders = len(offsets)
            self.skewed = sum(abs(offset) > self._rules.max_skew for offset in live.values())

    def report(self, health: Health) -> None:
        lags, all_stale = self.offset < -self._rules.max_skew, self.offset > self._rules.max_age
        apart = f"our clock is {describe(self.offset)} the median of {self.senders} senders"
        limit = f"{self._rules.max_skew / MS:g} ms"
        skew = f"clock skew: {apart}, and MACs need them within {limit}; synchronise the clocks"
        stale = f"only old beacons arrive: either {apart}, or someone replays a recording"
        health.set(Problem.CLOCK_SKEW, lags and skew)
        health.set(Problem.ONLY_STALE, all_stale and stale)

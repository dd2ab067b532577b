"""What a policy is: its terms, and an order of work.

The terms are fixed switches, by which the stages use or ignore a route. The order says which
signature to check next, and which of our results to pass on as hints. An order can never accept a
beacon. It may drop a stranger's that it has shown to be false, as `chains.py` does.
"""

from abc import ABC, abstractmethod
from operator import attrgetter
from random import Random
from typing import ClassVar, NamedTuple

from obud.protocol import bounds
from obud.protocol.constants import SECOND
from obud.protocol.receiving.parts.life_cycle import WAITING
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.wire.status import UNKNOWN


class HintedStrangers:
    """The paper's Queue 2: strangers' beacons that an accepted beacon has named."""

    def __init__(self) -> None:
        self.senders: bounds.Cache[bytes, list[Entry]] = bounds.Cache(bounds.NEIGHBORS)

    def add(self, entry: Entry) -> None:
        entries = self.senders.get(entry.beacon.certificate, [])
        if entry not in entries:
            self.senders.put(entry.beacon.certificate, [*entries[-3:], entry])

    def first(self) -> Entry | None:
        """The newest beacon of the sender that was named first."""
        while self.senders:
            entries = next(iter(self.senders.values()))
            waiting = [e for e in entries if e.state & WAITING and e.neighbor is None]
            if waiting:
                return max(waiting, key=lambda entry: entry.beacon.time)
            self.senders.popitem(last=False)
        return None


class Terms(NamedTuple):
    """Which of the receiver's rules are in force. The defaults are the paper's."""

    uses_keys: bool = True
    uses_hints: bool = True
    accepts_unsigned: bool = True
    """A hint or a MAC is enough for acceptance."""
    sends_forecasts: bool = False
    uses_seals: bool = False
    fresh_only: bool = False
    """Deliver nothing that has grown older than `max_age` while it waited."""
    spot_share: float = 0.0
    patience: int = 20 * SECOND
    """How long a beacon may wait. With keys in use, it must lie within the replay window."""


class Policy(ABC):
    TERMS: ClassVar[Terms] = Terms()
    learns_of_loners = True
    """Be told even of a stranger that is alone under an unknown certificate."""

    def __init__(self, queues: Queues, rng: Random) -> None:
        self.queues, self.rng = queues, rng
        self.terms = self.TERMS
        self.hinted = HintedStrangers()
        self.here = UNKNOWN
        """This vehicle, as of the last tick."""
        self.alarmed = False
        """Whether `urgent` may have something."""
        self.at_a_change = False
        """Whether neighbors' pseudonyms end about now, and this policy cares."""
        self.failure: Exception | None = None
        """What a user's policy raised."""

    def urgent(self, strangers_too: bool) -> Entry | None:
        """A waiting entry that goes ahead of audits, and between a stranger's two checks."""
        return None

    @abstractmethod
    def select(self, now: int, next_beacon: int) -> Entry | None:
        """The entry to verify next: one that waits, or one accepted without its signature."""

    def choose_hints(self, verified: list[Entry], count: int) -> list[Entry]:
        """Those of the verified beacons to name, best first. The paper takes the last to arrive."""
        return sorted(verified, key=attrgetter("arrival"), reverse=True)[:count]

    # What the receiver reports. A policy overrides those that it learns from.

    def stranger_arrived(self, entry: Entry) -> None:
        return

    def stranger_may_be_urgent(self, entry: Entry) -> None:
        """It has a payload, or has come at a change of pseudonyms."""
        return

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        """A beacon has brought a neighbor's next key. Its rivals are not reported."""
        return

    def sealed(self, entry: Entry, neighbor: Neighbor) -> None:
        """A beacon has been accepted by a seal. Its hints are still claims."""
        return

    def endorsed(self, entry: Entry) -> None:
        """A hint or a MAC speaks for `entry`, but this policy wants its signature."""
        return

    def checked(self, entry: Entry, now: int) -> None:
        return

    def tick(self, now: int, neighbors: Neighbors) -> None:
        return

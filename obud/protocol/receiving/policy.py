"""What a policy decides: which signature to check next, and which results to pass on."""

from abc import ABC, abstractmethod
from random import Random

from obud.protocol import bounds
from obud.protocol.constants import SECOND
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor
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
            waiting = [e for e in entries if e.pool and e.neighbor is None]
            if waiting:
                return max(waiting, key=lambda entry: entry.beacon.time)
            self.senders.popitem(last=False)
        return None


class Policy(ABC):
    uses_keys = True
    uses_hints = True
    accepts_unsigned = True
    learns_of_loners = True
    """Be told even of a stranger that is alone under an unknown certificate."""
    fresh_only = False
    """Deliver nothing that has grown older than `max_age` while it waited."""
    spot_share = 0.0
    patience = 20 * SECOND
    """How long a beacon may wait. With keys in use, it must lie within the replay window."""

    def __init__(self, queues: Queues, rng: Random) -> None:
        self.queues, self.rng = queues, rng
        self.hinted = HintedStrangers()
        self.here = UNKNOWN
        """This vehicle, as of the last tick."""
        self.alarmed = False
        """Whether `urgent` may have something."""
        self.failure: Exception | None = None
        """What a user's policy raised."""

    def urgent(self) -> Entry | None:
        """A waiting entry that goes ahead of audits too."""
        return None

    @abstractmethod
    def select(self, now: int, next_beacon: int) -> Entry | None:
        """The entry to verify next: one that waits, or one accepted without its signature."""

    def rank_hints(self, verified: list[Entry], now: int) -> list[Entry]:
        """Verified beacons, best hint first. The paper takes the latest to arrive."""
        return sorted(verified, key=lambda entry: -entry.arrival)

    # What the receiver reports. A policy overrides those that it learns from.

    def stranger_arrived(self, entry: Entry) -> None:
        return

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        """A beacon has brought a neighbor's next key. Its rivals are not reported."""
        return

    def endorsed(self, entry: Entry) -> None:
        """A hint or a MAC speaks for `entry`, but this policy wants its signature."""
        return

    def checked(self, entry: Entry, now: int) -> None:
        return

    def tick(self, now: int) -> None:
        return

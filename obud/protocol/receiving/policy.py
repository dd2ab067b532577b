"""What a policy is: its terms, and the work that it offers.

The terms are fixed switches, by which the stages use or ignore a route. A policy sorts waiting
beacons into the scheduler's classes, chooses within each, and says which of our results to pass on
as hints. None of that can accept a beacon. It may drop a stranger's that it has shown to be false,
as `chains.py` does.
"""

from abc import ABC, abstractmethod
from operator import attrgetter
from random import Random
from typing import ClassVar, NamedTuple

from obud.base.units import SECOND
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.receiving.scheduler import Source, Work
from obud.protocol.wire.status import Status


class Terms(NamedTuple):
    """Which of the receiver's rules are in force. The defaults are the paper's."""

    uses_keys: bool = True
    uses_hints: bool = True
    accepts_unsigned: bool = True
    """A hint or a MAC is enough for acceptance."""
    sends_forecasts: bool = False
    uses_seals: bool = False
    uses_alerts: bool = False
    """Send them, and accept them."""
    fresh_only: bool = False
    """Deliver nothing that has grown older than `max_age` while it waited."""
    spot_share: float = 0.0
    patience: int = 20 * SECOND
    """How long a beacon may wait. With keys in use, it must lie within the replay window."""


class BasePolicy(ABC):
    """What each of our policies subclasses. Users subclass `claims.Policy` instead."""

    TERMS: ClassVar[Terms] = Terms()

    def __init__(self, queues: Queues, rng: Random) -> None:
        self.queues, self.rng = queues, rng
        self.terms = self.TERMS
        self.hears_of_all_strangers = True
        """Whether it is told of all strangers, or only of the familiar and those with a payload."""
        self.failure: Exception | None = None
        """What a user's policy raised."""

    @abstractmethod
    def work(self) -> dict[Work, Source]:
        """The classes that it supplies."""

    def choose_hints(self, verified: list[Entry], count: int) -> list[Entry]:
        """The verified beacons to hint at, best first. The paper takes the last to arrive."""
        return sorted(verified, key=attrgetter("arrival"), reverse=True)[:count]

    def delay_of_alert(self, entry: Entry, neighbor: Neighbor) -> float:
        """How much later than its arrival it ranks among the alerts with a token."""
        return 0.0

    # What the receiver reports. A policy overrides those that it learns from.

    def stranger_arrived(self, entry: Entry, familiar: bool) -> None:
        """A stranger's beacon was queued.

        It is `familiar` if its certificate has passed, or another beacon waits under that.
        """
        return

    def known_arrived(self, entry: Entry, neighbor: Neighbor) -> None:
        """A beacon has brought a neighbor's next key, and a seal may have accepted it."""
        return

    def endorsed(self, entry: Entry) -> None:
        """A hint or a MAC speaks for `entry`, but this policy wants its signature."""
        return

    def alert_accepted(self, neighbor: Neighbor, now: int) -> None:
        return

    def checked(self, entry: Entry, now: int) -> None:
        return

    def tick(self, now: int, here: Status, neighbors: Neighbors) -> None:
        return

    def forget_failures(self) -> None:
        return

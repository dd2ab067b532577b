"""What one receiver knows of a datagram, and of a sender. Each field has one stage that sets it."""

from collections import deque
from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import SECOND, SLOT
from obud.protocol.reasons import Route
from obud.protocol.wire.beacon import Beacon

# Where an entry waits.
NOWHERE: Final = 0
STRANGERS: Final = 1
KNOWN: Final = 2
RIVALS: Final = 3


class Entry:
    """The paper's queue element."""

    __slots__ = (
        *("arrival", "beacon", "by", "dropped", "neighbor", "pool", "timely", "valid", "voucher"),
        *("older", "newer"),
    )

    def __init__(self, beacon: Beacon, arrival: int, timely: bool) -> None:
        self.beacon = beacon
        self.arrival = arrival
        self.timely = timely
        """It met TESLA's safety condition, so its MAC can count."""
        # Set by queues:
        self.pool = NOWHERE
        self.neighbor: Neighbor | None = None
        self.dropped = False
        self.older: Entry | None = None
        self.newer: Entry | None = None
        """Its siblings: the strangers that wait before and after it under the same certificate."""
        # by checks:
        self.valid: bool | None = None
        """The result of its own signature check."""
        # by hints:
        self.voucher: Entry | None = None
        """The accepted beacon whose hint named it."""
        # by delivery:
        self.by: Route | None = None


class Neighbor:
    """It outlives the `Lost` event, so that its delivered slots and its lies stay on record."""

    __slots__ = (
        *("pseudonym", "not_after", "met_at", "waiting", "last_signed", "signed_at"),
        *("anchor", "ahead", "probation_until", "present", "accepted_at", "recent", "delivered"),
        *("newest", "urgent_credit", "doubted_until", "alarmed_until"),
        *("trusted", "proven_liar", "macs_closed", "awaiting_key"),
    )

    def __init__(self, verified: Beacon, now: int) -> None:
        self.pseudonym = verified.pseudonym
        self.not_after = verified.end_s * SECOND
        self.met_at = now
        # Set by queues:
        self.waiting: dict[Entry, None] = {}
        # by checks:
        self.last_signed = verified
        self.signed_at = now
        # by tesla:
        self.anchor = verified
        """The newest beacon whose key is tied to a verified signature. Only its key is trusted."""
        self.ahead = False
        """A key of its chain has come early, so our clock lags its own."""
        # by early_keys:
        self.probation_until = 0
        """MACs of earlier slots count neither for it nor against it."""
        # by delivery:
        self.present = False
        self.accepted_at = now
        self.recent: deque[Entry] = deque(maxlen=bounds.RECENT_BEACONS)
        self.newest: Beacon | None = None
        """Among those accepted."""
        self.delivered = 0
        """Bit n is set if the beacon n slots before `newest` was delivered."""
        # by audit:
        self.trusted = True
        self.proven_liar = False
        """There is evidence against it."""
        self.macs_closed = False
        self.awaiting_key: list[Entry] = []
        """Beacons that have left the queue, but whose MAC will still tell us something."""
        # by urgency:
        self.urgent_credit = bounds.URGENT_BURST
        self.doubted_until = 0
        self.alarmed_until = 0

    def before(self, time: int) -> Beacon | None:
        """Its last accepted beacon of an earlier slot."""
        newest = self.newest
        if newest is None or newest.time < time:
            return newest
        earlier = [entry.beacon for entry in self.recent if entry.beacon.time < time]
        return max(earlier, key=lambda beacon: beacon.time, default=None)

    def mac_counts(self, entry: Entry) -> bool:
        return entry.timely and not self.macs_closed and entry.beacon.time >= self.probation_until

    def mac_open(self) -> bool:
        """Whether the MAC of its last accepted beacon could count."""
        return bool(self.recent) and self.mac_counts(self.recent[-1])

    def waiting_in(self, slot: int) -> list[Entry]:
        return [entry for entry in self.waiting if entry.beacon.time == slot]

    def latest(self) -> Entry | None:
        """Its newest accepted beacon that has not been retracted."""
        standing = (entry for entry in self.recent if entry.valid is not False)
        return max(standing, key=lambda entry: entry.beacon.time, default=None)

    def gone(self, now: int) -> bool:
        return now > self.not_after + SLOT or abs(now - self.accepted_at) > bounds.NEIGHBOR_TIMEOUT


Neighbors = dict[bytes, Neighbor]
"""By certificate."""

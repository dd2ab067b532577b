"""Senders whose signature we have verified. Only a valid signature can create one."""

from array import array
from collections import deque

from obud.protocol import bounds
from obud.protocol.constants import SECOND, SLOT
from obud.protocol.queues import Entry
from obud.protocol.wire import Beacon

NEVER = 1 << 62


class Neighbor:
    """It outlives the `Lost` event, so that its delivered slots and its lies stay on record."""

    __slots__ = (
        *("anchor", "waiting", "awaiting_key", "trusted", "present", "accepted_at"),
        *("recent", "delivered", "last_signed", "signed_at", "pseudonym", "not_after"),
        *("met_at", "macs_from", "ahead", "proven_liar"),
    )

    def __init__(self, verified: Beacon, now: int) -> None:
        self.pseudonym = verified.pseudonym
        self.not_after = verified.end_s * SECOND
        self.anchor = verified
        """The newest beacon whose key is tied to a verified signature. Only its key is trusted."""
        self.last_signed = verified
        self.signed_at = now
        self.accepted_at = now
        self.met_at = now
        self.macs_from = 0
        """MACs of earlier slots count neither for it nor against it."""
        self.ahead = False
        """A key of its chain has come early, so our clock lags its own."""
        self.present = False
        self.trusted = True
        self.proven_liar = False
        """There is evidence against it."""
        self.waiting: dict[Entry, None] = {}
        self.awaiting_key: list[Entry] = []
        """Beacons that have left the queue, but whose MAC will still tell us something."""
        self.recent: deque[Entry] = deque(maxlen=bounds.RECENT_BEACONS)
        self.delivered = array("q", bytes(8 * bounds.REPLAY_WINDOW))
        """At `beacon.cell`, the newest time delivered. A beacon that is no newer is a duplicate."""

    def mac_counts(self, entry: Entry) -> bool:
        return entry.timely and entry.beacon.time >= self.macs_from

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

"""What one receiver knows of a datagram, and of a sender. Each field has one stage that sets it."""

from collections import deque

from obud.protocol import bounds
from obud.protocol.constants import SECOND, SLOT
from obud.protocol.receiving.parts.anchor import Anchor
from obud.protocol.receiving.parts.life_cycle import LOOSE, LifeCycle
from obud.protocol.receiving.parts.mac_gate import MacGate
from obud.protocol.receiving.parts.replay_window import ReplayWindow
from obud.protocol.wire.beacon import Beacon


class Entry(LifeCycle):
    """A beacon on its way through the receiver: the paper's queue element."""

    __slots__ = (
        "arrival",
        "beacon",
        "hinted_by",
        "neighbor",
        "newer",
        "older",
        "sealed_by",
        "timely",
    )

    def __init__(self, beacon: Beacon, arrival: int, timely: bool) -> None:
        self.state, self.by, self.valid = LOOSE, None, None
        self.beacon = beacon
        self.arrival = arrival
        self.timely = timely
        """It met TESLA's safety condition, so its MAC can count."""
        # Set by queues:
        self.neighbor: Neighbor | None = None
        """The neighbor on whose chain its key lies."""
        self.older: Entry | None = None
        self.newer: Entry | None = None
        """The strangers that wait before and after it under the same certificate."""
        # by hints:
        self.hinted_by: Entry | None = None
        """The accepted beacon whose hint named it."""
        # by delivery:
        self.sealed_by: Entry | None = None
        """The earlier beacon by whose seal it was accepted."""

    def retracted(self) -> bool:
        """Whether an accepted beacon has proved false.

        A sealed one that fails its check may be a relay's copy, whose content is true. It is false
        only if the beacon that sealed it fails too, or its sender has lied.
        """
        sealer, trusted = self.sealed_by, self.neighbor is not None and self.neighbor.trusted
        return self.valid is False and (sealer is None or sealer.valid is False or not trusted)


class UrgentRecord:
    """What the urgent lane remembers of one neighbor."""

    __slots__ = ("confirmed_until", "credit")

    def __init__(self) -> None:
        self.credit = bounds.URGENT_BURST
        self.confirmed_until = 0
        """An urgent beacon of its has passed its check lately, so the emergency is known."""


class Neighbor:
    """A sender of whom we have verified a signature.

    The record outlives the `Lost` event, so that its delivered slots and its lies stay known.
    """

    __slots__ = (
        *("certificate", "pseudonym", "not_after", "macs", "urgent", "waiting"),
        *("last_signed", "signed_at", "anchor", "present", "accepted_at", "recent", "newest"),
        *("delivered", "trusted", "proven_liar", "awaiting_key", "sealers", "contesting"),
    )

    def __init__(self, verified: Beacon, now: int) -> None:
        self.certificate = verified.certificate
        self.pseudonym = verified.pseudonym
        self.not_after = verified.end_s * SECOND
        self.macs = MacGate()
        self.urgent = UrgentRecord()
        # Set by queues:
        self.waiting: dict[Entry, None] = {}
        # by checks:
        self.last_signed = verified
        self.signed_at = now
        # by tesla:
        self.anchor = Anchor(verified)
        # by seals:
        self.sealers: list[Entry] = []
        """Its latest beacons whose seals count."""
        self.contesting: tuple[Beacon, ...] = ()
        """Beacons of the anchor's slot that differ from the one which a seal has accepted."""
        # by delivery:
        self.present = False
        self.accepted_at = now
        self.recent: deque[Entry] = deque(maxlen=bounds.RECENT_BEACONS)
        """Its accepted beacons, in the order of acceptance."""
        self.newest: Beacon | None = None
        """Its accepted beacon of the latest slot."""
        self.delivered = ReplayWindow()
        # by audit:
        self.trusted = True
        self.proven_liar = False
        """There is evidence against it."""
        self.awaiting_key: tuple[Entry, ...] = ()
        """Beacons that have left the queue, but whose MAC will still tell us something."""

    def before(self, time: int) -> Beacon | None:
        """Its last accepted beacon of an earlier slot."""
        newest = self.newest
        if newest is None or newest.time < time:
            return newest
        earlier = [entry.beacon for entry in self.recent if entry.beacon.time < time]
        return max(earlier, key=lambda beacon: beacon.time, default=None)

    def mac_open(self) -> bool:
        """Whether the MAC of its last accepted beacon could count."""
        return bool(self.recent) and self.macs.counts(self.recent[-1].timely)

    def waiting_in(self, slot: int) -> list[Entry]:
        return [entry for entry in self.waiting if entry.beacon.time == slot]

    def latest(self) -> Entry | None:
        """Its newest accepted beacon that has not been retracted."""
        standing = (entry for entry in self.recent if not entry.retracted())
        return max(standing, key=lambda entry: entry.beacon.time, default=None)

    def gone(self, now: int) -> bool:
        return now > self.not_after + SLOT or abs(now - self.accepted_at) > bounds.NEIGHBOR_TIMEOUT


Neighbors = dict[bytes, Neighbor]
"""By certificate."""

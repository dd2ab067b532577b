"""What one receiver knows of a datagram, and of a sender. Each field has one stage that sets it."""

from collections import deque

from obud.base.units import SECOND
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.doubt import MotionCheck
from obud.protocol.reasons import Doubt
from obud.protocol.receiving.parts.anchor import Anchor
from obud.protocol.receiving.parts.life_cycle import LOOSE, LifeCycle
from obud.protocol.receiving.parts.mac_gate import MacGate
from obud.protocol.receiving.parts.replay_window import ReplayWindow
from obud.protocol.wire.beacon import Beacon


class Entry(LifeCycle):
    """A beacon on its way through the receiver: the paper's queue element."""

    __slots__ = (
        *("beacon", "arrival", "timely"),
        *("neighbor", "older", "newer", "hinted_by", "sealed_by"),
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
        """The earlier beacon by whose seal it was accepted, for as long as it rests on that."""

    @property
    def retracted(self) -> bool:
        """Whether an accepted beacon has proved false. One that rests on a seal has not."""
        return self.valid is False and self.sealed_by is None

    def unseal(self) -> None:
        """Drop the seal that accepted it, so that its own signature decides whether it stands."""
        self.sealed_by = None

    def unchecked_sealer(self) -> "Entry | None":
        """A sealed beacon that has failed is a relay's copy or a lie. Its sealer tells which."""
        sealer = self.sealed_by
        return sealer if sealer and sealer.valid is None and self.valid is False else None


class Standing:
    """What a policy remembers of one neighbor, to order the claims that are made in its name."""

    def __init__(self) -> None:
        self.credit = bounds.URGENT_BURST
        self.confirmed_until = 0
        """An urgent beacon of its has passed its check lately, so the emergency is known."""
        self.last_late: Beacon | None = None
        """The last beacon in its name that had to wait with no MAC to come. It is a claim."""
        self.away_m, self.placed_at = 0.0, 0
        """Its distance, and when that was worked out."""
        self.suspect_slots = ReplayWindow()
        """Those that count against it, unless a beacon of theirs is accepted."""


class Neighbor:
    """A sender of whom we have verified a signature.

    The record outlives the `Lost` event, so that its delivered slots and its lies stay known.
    """

    def __init__(self, verified: Beacon, now: int) -> None:
        self.certificate = verified.certificate
        self.pseudonym = verified.pseudonym
        self.not_after = verified.end_s * SECOND
        self.macs = MacGate()
        self.standing = Standing()
        self.motion = MotionCheck()
        """It takes only what the sender itself has proven, and so nothing on a hint's word."""
        # Set by queues:
        self.waiting: dict[Entry, None] = {}
        # by checks:
        self.last_signed = verified
        self.signed_at = now
        # by tesla:
        self.anchor = Anchor(verified)
        # by seals:
        self.sealers: list[Entry] = []
        """Its latest beacons whose seals count, the newest first."""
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
        self.audited_at = now
        """When a beacon of its was last checked after it had been accepted."""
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

    def trusted_since(self) -> int:
        """When it was last checked, for the order of spot checks.

        That is its last valid signature, set back by an eighth of the way to its last audit.
        Otherwise a sender could escape audits, by having some beacons checked before they are
        accepted.
        """
        return (7 * self.signed_at + self.audited_at) // 8

    def mac_open(self) -> bool:
        """Whether the MAC of its newest accepted beacon could count."""
        entry = self.accepted_in(self.newest.time) if self.newest else None
        return entry is not None and self.macs.counts(entry.timely)

    def doubt(self) -> Doubt | None:
        """The doubt on it, as of its newest accepted beacon."""
        return self.motion.doubt_at(self.newest.time) if self.newest else None

    def accepted_in(self, slot: int) -> Entry | None:
        """Its accepted beacon of this slot.

        That need not be the last accepted, since an earlier one can come late.
        """
        for entry in reversed(self.recent):
            if entry.beacon.time == slot:
                return entry
        return None

    def waiting_in(self, slot: int) -> list[Entry]:
        return [entry for entry in self.waiting if entry.beacon.time == slot]

    def latest(self) -> Entry | None:
        """Its newest accepted beacon that has not been retracted."""
        standing = (entry for entry in self.recent if not entry.retracted)
        return max(standing, key=lambda entry: entry.beacon.time, default=None)

    def gone(self, now: int) -> bool:
        return now > self.not_after + SLOT or abs(now - self.accepted_at) > bounds.NEIGHBOR_TIMEOUT


Neighbors = dict[bytes, Neighbor]
"""By certificate."""

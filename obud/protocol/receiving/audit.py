"""Catches insiders: signature checks that the policy did not ask for, and what failure proves.

Invariant: a neighbor is distrusted only for what it alone could have made, namely a signed hint
for a beacon that fails its check, or a fitting MAC over a bad signature, with clocks in step.
"""

from collections import deque
from collections.abc import Callable
from random import Random
from typing import Final

from obud.protocol import bounds
from obud.protocol.constants import SECOND
from obud.protocol.events import Distrusted, Event, Retracted
from obud.protocol.reasons import Lie
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.share import Share
from obud.protocol.wire.beacon import Beacon

AUDIT_SHARE: Final = 0.25
"""Outsiders can cause audits by altering MACs, so while other work waits audits get only this."""
MAX_AWAITING_KEY: Final = 16
VERDICT_DELAY: Final = SECOND
"""A fitting MAC over a bad signature may be an outsider's, made with a key that came early and
that we missed. So the MAC route closes at once, but blame waits this long for an early key."""


class Auditor:
    def __init__(
        self,
        neighbors: Neighbors,
        spot_share: float,
        rng: Random,
        emit: Callable[[Event], None],
    ) -> None:
        self._neighbors, self._rng, self._emit = neighbors, rng, emit
        self._suspects: deque[Entry] = deque(maxlen=bounds.AUDIT_QUEUE)
        self._accused: dict[Neighbor, int] = {}
        self._audits = Share(AUDIT_SHARE)
        self._spot_checks = Share(spot_share)
        self.failed: bounds.Cache[bytes, Beacon] = bounds.Cache(bounds.FAILED_BEACONS)
        """By digest. Whoever signs a hint for one of these is a liar."""

    def suspect(self, entry: Entry) -> None:
        """Have a beacon's signature checked soon, whether it waits or was accepted."""
        self._suspects.append(entry)

    def due(self) -> Entry | None:
        """The check that goes ahead of the policy's choice, if it is an audit's turn."""
        if self._suspects and self._audits.earn() and (entry := self.spare()):
            self._audits.spend()
            return entry
        if self._spot_checks.credit >= 1.0:
            self._spot_checks.spend()
            return self._spot_check()
        return None

    def spare(self) -> Entry | None:
        """A check for a verifier that has nothing else to do."""
        while self._suspects:
            entry = self._suspects.pop()
            # One that was dropped still shows whether its voucher lied.
            if entry.valid is None and (not entry.dropped or entry.voucher is not None):
                return entry
        return None

    def _spot_check(self) -> Entry | None:
        """A beacon of the neighbor that has gone longest on hints and MACs alone."""
        longest: Neighbor | None = None
        for neighbor in self._neighbors.values():
            longer = longest is None or neighbor.signed_at < longest.signed_at
            if (
                longer
                and neighbor.present
                and neighbor.recent
                and neighbor.recent[-1].valid is None
            ):
                longest = neighbor
        if longest is None:
            return None
        return self._rng.choice([entry for entry in longest.recent if entry.valid is None][-10:])

    def checked(self, entry: Entry, voucher: Entry | None, now: int) -> None:
        """Draw the conclusions from a signature check, whoever asked for it."""
        self._spot_checks.earn()
        if entry.valid:
            return
        beacon = entry.beacon
        self.failed.put(beacon.digest, beacon)
        if entry.by is not None:
            self._emit(Retracted(beacon, entry.by, now))
        if voucher is not None:
            if voucher.valid:
                self.convict(voucher, beacon, now)
            else:
                self.suspect(voucher)
        neighbor = entry.neighbor
        if (
            neighbor
            and neighbor.mac_counts(entry)
            and len(neighbor.awaiting_key) < MAX_AWAITING_KEY
        ):
            self.check_mac_later(entry, neighbor, now)

    def check_mac_later(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        neighbor.awaiting_key.append(entry)
        if neighbor.anchor.time > entry.beacon.time:
            self.key_disclosed(neighbor, now)

    def key_disclosed(self, neighbor: Neighbor, now: int) -> None:
        anchor, entries = neighbor.anchor, neighbor.awaiting_key
        neighbor.awaiting_key = []
        for entry in entries:
            if entry.beacon.time >= anchor.time:
                neighbor.awaiting_key.append(entry)
            elif neighbor.mac_counts(entry) and entry.beacon.mac_fits(anchor):
                if entry.valid is False:
                    self._accused[neighbor] = now
                    self.close_macs(neighbor)
            elif entry.valid is None:
                self.suspect(entry)

    def close_macs(self, neighbor: Neighbor) -> None:
        """For the rest of this pseudonym. Whatever has rested on its MACs lately is checked."""
        if not neighbor.macs_closed:
            neighbor.macs_closed = True
            self._suspects.extend(entry for entry in neighbor.recent if entry.valid is None)

    def tick(self, now: int) -> None:
        for neighbor, since in list(self._accused.items()):
            if abs(now - since) >= VERDICT_DELAY:
                del self._accused[neighbor]
                if not neighbor.ahead:
                    self._distrust(neighbor, Lie.FAKE_SIGNATURE, None, now)

    def no_key_coming(self, neighbor: Neighbor) -> None:
        self._suspects.extend(neighbor.awaiting_key)
        neighbor.awaiting_key = []

    def convict(self, voucher: Entry, forgery: Beacon, now: int) -> None:
        liar = self._neighbors.get(voucher.beacon.certificate)
        if liar is not None:
            self._distrust(liar, Lie.FALSE_HINT, (voucher.beacon, forgery), now)

    def _distrust(
        self, liar: Neighbor, lie: Lie, proof: tuple[Beacon, Beacon] | None, now: int
    ) -> None:
        """Stop trusting a liar, and check again whatever rests on its word.

        A lie that leaves no evidence must not shield it from one that does.
        """
        if liar.proven_liar or not (liar.trusted or proof):
            return
        liar.trusted, liar.proven_liar = False, proof is not None
        self._emit(Distrusted(liar.pseudonym, lie, proof, now))
        self.close_macs(liar)
        self._suspects.extend(
            entry
            for neighbor in self._neighbors.values()
            for entry in neighbor.recent
            if entry.voucher is not None and entry.voucher.neighbor is liar
        )

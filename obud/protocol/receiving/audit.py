"""Catches insiders: signature checks that the policy did not ask for, and what failure proves.

Invariant: a neighbor is distrusted only for what it alone could have made, namely a signed hint
for a beacon that fails its check; or with clocks in step, a fitting MAC over a bad signature, or
over other content than it sealed and opened for that slot.
"""

from collections import deque
from collections.abc import Callable
from random import Random
from typing import Final

from obud.protocol import bounds
from obud.protocol.events import Distrusted, Event, Retracted
from obud.protocol.reasons import Lie, Route
from obud.protocol.receiving.parts.life_cycle import DROPPED
from obud.protocol.receiving.records import Entry, Neighbor, Neighbors
from obud.protocol.share import Share
from obud.protocol.wire.beacon import Beacon

AUDIT_SHARE: Final = 0.25
"""Outsiders can cause audits by altering MACs, so while other work waits audits get only this."""
MAX_AWAITING_KEY: Final = 16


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
        self._accused: dict[Neighbor, Lie] = {}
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
            # One that was dropped still shows whether a hint for it was a lie.
            if entry.valid is None and (entry.state != DROPPED or entry.hinted_by is not None):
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

    def checked(self, entry: Entry, hinting: Entry | None, now: int) -> None:
        """Draw the conclusions from a signature check, whoever asked for it.

        `hinting` is the accepted beacon whose hint named this one.
        """
        self._spot_checks.earn()
        if entry.valid:
            return
        beacon = entry.beacon
        self.failed.put(beacon.digest, beacon)
        neighbor = entry.neighbor
        if neighbor is not None and entry.by is not None:
            self._retract(entry, entry.by, neighbor, now)
        if hinting is not None:
            if hinting.valid:
                self.convict(hinting, beacon, now)
            else:
                self.suspect(hinting)
        if (
            neighbor
            and neighbor.macs.counts(entry.timely)
            and len(neighbor.awaiting_key) < MAX_AWAITING_KEY
        ):
            self.check_mac_later(entry, neighbor, now)

    def _retract(self, failed: Entry, by: Route, neighbor: Neighbor, now: int) -> None:
        """Take back a beacon that has failed its check, and what rested on its seals."""
        sealer = failed.sealed_by
        if failed.retracted():
            self._emit(Retracted(failed.beacon, by, now))
        elif sealer is not None and sealer.valid is None and not neighbor.macs.open:
            self.suspect(sealer)
        if failed.beacon.seals:
            for entry in neighbor.recent:
                if entry.sealed_by is failed and entry.valid is None:
                    self.suspect(entry)
                elif entry.sealed_by is failed and entry.valid is False and neighbor.trusted:
                    self._emit(Retracted(entry.beacon, Route.MAC, now))

    def accuse(self, neighbor: Neighbor, lie: Lie, now: int) -> None:
        """Of a lie that only a MAC shows. The verdict follows at a later `tick`."""
        self._accused[neighbor] = lie
        self.close_macs(neighbor)
        neighbor.macs.accuse(now)

    def check_mac_later(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        neighbor.awaiting_key += (entry,)
        if neighbor.anchor.time > entry.beacon.time:
            self.key_disclosed(neighbor, now)

    def key_disclosed(self, neighbor: Neighbor, now: int) -> None:
        """Check the MACs that awaited this key. A misfit needs its signature checked."""
        anchor, entries = neighbor.anchor, neighbor.awaiting_key
        neighbor.awaiting_key = ()
        for entry in entries:
            if entry.beacon.time >= anchor.time:
                neighbor.awaiting_key += (entry,)
            elif neighbor.macs.counts(entry.timely) and anchor.fits_mac_of(entry.beacon):
                if entry.valid is False:
                    self.accuse(neighbor, Lie.FAKE_SIGNATURE, now)
            elif entry.valid is None:
                self.suspect(entry)

    def close_macs(self, neighbor: Neighbor) -> None:
        """Close its MAC route, and check whatever has rested on its MACs lately."""
        if neighbor.macs.open:
            neighbor.macs.close()
            self._suspects.extend(entry for entry in neighbor.recent if entry.valid is None)

    def tick(self, now: int) -> None:
        for neighbor, lie in list(self._accused.items()):
            if self._neighbors.get(neighbor.certificate) is not neighbor:
                del self._accused[neighbor]  # It was forgotten, so no early key could clear it.
            elif (guilty := neighbor.macs.guilty(now)) is not None:
                del self._accused[neighbor]
                if guilty:
                    self._distrust(neighbor, lie, None, now)

    def no_key_coming(self, neighbor: Neighbor) -> None:
        """Check the signatures of the beacons that await a key in vain."""
        self._suspects.extend(neighbor.awaiting_key)
        neighbor.awaiting_key = ()

    def convict(self, hinting: Entry, forgery: Beacon, now: int) -> None:
        """Distrust the sender of a signed beacon whose hint named a forgery."""
        liar = self._neighbors.get(hinting.beacon.certificate)
        if liar is not None:
            self._distrust(liar, Lie.FALSE_HINT, (hinting.beacon, forgery), now)

    def _distrust(
        self, liar: Neighbor, lie: Lie, proof: tuple[Beacon, Beacon] | None, now: int
    ) -> None:
        """Stop trusting a liar, and check again whatever rests on its word.

        A lie that leaves no evidence must not shield it from one that does.
        """
        if liar.proven_liar or not (liar.trusted or proof):
            return
        for entry in liar.recent if liar.trusted else ():  # They passed for a relay's copies.
            if entry.valid is False and not entry.retracted():
                self._emit(Retracted(entry.beacon, Route.MAC, now))
        liar.trusted, liar.proven_liar = False, proof is not None
        self._emit(Distrusted(liar.pseudonym, lie, proof, now))
        self.close_macs(liar)
        self._suspects.extend(
            entry
            for neighbor in self._neighbors.values()
            for entry in neighbor.recent
            if (word := entry.hinted_by or entry.sealed_by) is not None and word.neighbor is liar
        )

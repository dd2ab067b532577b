"""Catches insiders: signature checks that no waiting beacon needs, and what failure proves.

Invariants:
- An accepted beacon that fails its check is retracted, unless a signed seal commits to its content.
- A neighbor is distrusted only for what it alone could have made, namely a signed hint for a beacon
  that no Ed25519 accepts; or with clocks in step, a fitting MAC over a bad signature, or over other
  content than it sealed and opened for that slot.
"""

from collections import deque
from typing import Final

from obud.base.cache import Cache
from obud.protocol import bounds
from obud.protocol.events import Distrusted, Retracted
from obud.protocol.reasons import Lie, Route
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.parts.life_cycle import DROPPED
from obud.protocol.receiving.records import Entry, Neighbor
from obud.protocol.wire.beacon import Beacon

MAX_AWAITING_KEY: Final = 16


def _newest_unchecked(entries: deque[Entry]) -> Entry | None:
    while entries:
        entry = entries.pop()
        # One that was dropped still shows whether a hint for it was a lie.
        if entry.valid is None and (entry.state != DROPPED or entry.hinted_by is not None):
            return entry
    return None


class Auditor:
    """Holds the beacons that are suspect, and judges each failed check."""

    def __init__(self, common: Common) -> None:
        self._neighbors, self._emit = common.neighbors, common.events.append
        self._rng, self._authority = common.policy.rng, common.certificates.authority
        self.suspects: deque[Entry] = deque(maxlen=bounds.AUDIT_QUEUE)
        self.unconfirmed: deque[Entry] = deque(maxlen=bounds.AUDIT_QUEUE)
        self._accused: dict[Neighbor, Lie] = {}
        self._in_question: Entry | None = None
        """The last sealed beacon to fail. Its sealer is checked before another can."""
        self.failed: Cache[bytes, Beacon] = Cache(bounds.FAILED_BEACONS)
        """By digest. Whoever signs a hint for one of these is a liar."""

    def suspect(self, entry: Entry) -> None:
        """Have a beacon's signature checked soon, whether it waits or was accepted."""
        if entry.valid is None:
            self.suspects.append(entry)

    def take_suspect(self, now: int, next_beacon: int) -> Entry | None:
        return _newest_unchecked(self.suspects)

    def take_unconfirmed(self, now: int, next_beacon: int) -> Entry | None:
        return _newest_unchecked(self.unconfirmed)

    def spot_check(self, now: int, next_beacon: int) -> Entry | None:
        """A beacon of the neighbor that has gone longest on trust."""
        longest: Neighbor | None = None
        for neighbor in self._neighbors.values():
            longer = longest is None or neighbor.trusted_since() < longest.trusted_since()
            if longer and neighbor.present and any(e.valid is None for e in neighbor.recent):
                longest = neighbor
        if longest is None:
            return None
        return self._rng.choice([entry for entry in longest.recent if entry.valid is None][-10:])

    def checked(self, entry: Entry, hinting: Entry | None, now: int) -> None:
        """Draw the conclusions from a signature check, whoever asked for it.

        `hinting` is the accepted beacon whose hint named this one.
        """
        beacon, neighbor = entry.beacon, entry.neighbor
        if neighbor is not None and entry.by is not None and entry.by is not Route.SIGNATURE:
            neighbor.audited_at = now
        if entry.valid:
            if neighbor is not None and entry.by is Route.HINT:
                neighbor.motion.take(beacon.time, beacon.status)
            return
        self.failed.put(beacon.digest, beacon)
        if neighbor is not None:
            self._take_back(entry, neighbor, now)
        if hinting is not None:
            if hinting.valid:
                self.convict(hinting, beacon.digest, now)
            else:
                self.suspect(hinting)
        counts = neighbor is not None and neighbor.macs.counts(entry.timely)
        if neighbor and counts and len(neighbor.awaiting_key) < MAX_AWAITING_KEY:
            self.check_mac_later(entry, neighbor, now)

    def _take_back(self, failed: Entry, neighbor: Neighbor, now: int) -> None:
        """Retract a beacon that has failed its check, and question what rested on its seals."""
        for entry in (*neighbor.recent, self._in_question):
            if entry is not None and entry.sealed_by is failed:
                if entry.valid is None:
                    self.suspect(entry)
                elif not entry.valid:
                    self._retract(entry, now)
        sealer = failed.sealed_by
        if sealer is None or sealer.valid is False or not neighbor.trusted:
            self._retract(failed, now)
        else:
            self._in_question = failed

    def _retract(self, entry: Entry, now: int) -> None:
        entry.unseal()
        if entry.by is Route.MAC and entry.neighbor is not None:
            entry.neighbor.motion.forget()  # The check has taken this beacon for proven.
        if entry.by is not None:
            self._emit(Retracted(entry.beacon, entry.by, now))

    def accuse(self, neighbor: Neighbor, lie: Lie, now: int) -> None:
        """Accuse a neighbor of a lie that only a MAC shows.

        The verdict follows at a later `tick`.
        """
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
            elif not anchor.fits_mac_of(entry.beacon):
                self.suspect(entry)
            elif not neighbor.macs.counts(entry.timely):
                self.unconfirmed.append(entry)
            elif entry.valid is False:
                self.accuse(neighbor, Lie.FAKE_SIGNATURE, now)
            else:
                neighbor.motion.take(entry.beacon.time, entry.beacon.status)

    def close_macs(self, neighbor: Neighbor) -> None:
        """Close its MAC route, and check whatever has rested on its MACs lately."""
        if neighbor.macs.open:
            neighbor.macs.close()
            self.suspects.extend(entry for entry in neighbor.recent if entry.valid is None)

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
        self.suspects.extend(neighbor.awaiting_key)
        neighbor.awaiting_key = ()

    def convict(self, hinting: Entry, hint: bytes, now: int) -> bool:
        """Distrust the sender of a signed hint for a beacon that has failed, if that is a lie."""
        forgery, liar = self.failed[hint], self._neighbors.get(hinting.beacon.certificate)
        if liar is None or liar.proven_liar:
            return True
        if forgery.could_pass(self._authority):
            del self.failed[hint]
            return False
        self._distrust(liar, Lie.FALSE_HINT, (hinting.beacon, forgery), now)
        return True

    def _distrust(
        self, liar: Neighbor, lie: Lie, proof: tuple[Beacon, Beacon] | None, now: int
    ) -> None:
        """Stop trusting a liar, and check again whatever rests on its word.

        A lie that leaves no evidence must not shield it from one that does.
        """
        if not (liar.trusted or proof):
            return
        for entry in liar.recent:
            if entry.valid is False and not entry.retracted:  # It passed for a relay's copy.
                self._retract(entry, now)
        liar.trusted, liar.proven_liar = False, proof is not None
        self._emit(Distrusted(liar.pseudonym, lie, proof, now))
        self.close_macs(liar)
        self.suspects.extend(
            entry
            for neighbor in self._neighbors.values()
            for entry in neighbor.recent
            if (word := entry.hinted_by or entry.sealed_by) is not None and word.neighbor is liar
        )

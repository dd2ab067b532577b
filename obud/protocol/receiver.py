"""The rules for accepting a beacon: Algorithms 1, 3 and 4. A policy supplies Algorithm 2.

Invariants:
- received == accepted + dropped + queued, after every call.
- Each (pseudonym, slot) is accepted at most once.
- A key is trusted only if it hashes back to one in a beacon whose signature we verified.
- Once a key of a sender's chain has come early, its MACs count neither for it nor against it.
- A failure is held against the bytes that failed, never against the sender that they name.
"""

from collections import deque
from collections.abc import Container
from dataclasses import dataclass
from random import Random

from obud.protocol import bounds, crypto
from obud.protocol.audit import Auditor, plausible
from obud.protocol.constants import MS, SECOND, SLOT
from obud.protocol.demands import Demands
from obud.protocol.early import EarlyKeys
from obud.protocol.events import Accepted, Event, Found, Lost
from obud.protocol.neighbors import NEVER, Neighbor
from obud.protocol.policies import DEFAULT_POLICY, POLICIES
from obud.protocol.queues import Entry, Queues
from obud.protocol.reasons import Drop, Route
from obud.protocol.wire import Beacon, MalformedBeacon

_SIGNATURE, _HINT, _MAC = Route.SIGNATURE, Route.HINT, Route.MAC
_MAX_WALK = bounds.MAX_WALK * SLOT
_WINDOW = bounds.REPLAY_WINDOW * SLOT
_SWEEP_EVERY = SECOND // 4
FLOOR_REACH = 60 * SECOND
"""A floor further ahead of the clock than this stems from a wrong clock, and would blind us."""
SETTLING = 3 * SLOT
"""After a start or a clock step, no MAC counts until senders that are ahead could show it."""


@dataclass(frozen=True)
class Rules:
    policy: str = DEFAULT_POLICY
    hints: int = 4
    max_skew: int = 25 * MS
    max_age: int = SECOND
    spot_share: float | None = None
    """None leaves it to the policy."""


@dataclass(slots=True)
class Job:
    """One signature check: of the beacon's certificate if `authority` is set, else of itself."""

    beacon: Beacon
    authority: bytes | None

    def run(self) -> bool:
        if self.authority is None:
            return self.beacon.signed()
        return self.beacon.certified_by(self.authority)


class Receiver:
    def __init__(
        self, authority: bytes, rules: Rules, rng: Random, own: Container[bytes] = ()
    ) -> None:
        """`own` holds this vehicle's certificates: on multicast a node hears itself."""
        self.authority, self.rules, self._own = authority, rules, own
        self._issuer = crypto.issuer_of(authority)
        self._early_age, self._greatest_age = -rules.max_skew, rules.max_age
        # TESLA's safety condition: even by a clock that is ahead, the slot has not ended.
        self._timely_age = SLOT - rules.max_skew
        self._settled_at = 0
        self._deadline = rules.max_age if POLICIES[rules.policy].fresh_only else NEVER
        self.delivering_at = 0
        """The present, from a driver that reads datagrams some time after their arrival."""
        self.horizon = 0
        """The newest time delivered. A driver keeps it for `resume`."""
        self._floor = 0
        """Up to here, anyone's slots count as delivered: their records are gone."""
        self._early = EarlyKeys()
        self.received = 0
        self.accepted = dict.fromkeys(Route, 0)
        self.neighbors: dict[bytes, Neighbor] = {}
        """By certificate."""
        self._events: list[Event] = []
        self._queues = Queues()
        self.dropped = self._queues.dropped
        self._policy = POLICIES[rules.policy](self._queues, rng)
        self._uses_keys, self._uses_hints = self._policy.uses_keys, self._policy.uses_hints
        spot_share = self._policy.spot_share if rules.spot_share is None else rules.spot_share
        self._auditor = Auditor(self.neighbors, spot_share, rng, self._events.append)
        self._valid: bounds.Cache[bytes, None] = bounds.Cache(bounds.VALID_CERTIFICATES)
        self._rejected: bounds.Cache[bytes, Drop] = bounds.Cache(bounds.REJECTED_CERTIFICATES)
        self._revoked: Container[bytes] = ()
        self._verified: deque[Entry] = deque(maxlen=32)
        self._demands = Demands(self._events.append)
        self._swept_at = 0
        self._checking: Entry | None = None

    def take_events(self) -> list[Event]:
        events = self._events[:]
        self._events.clear()
        return events

    def queued(self) -> dict[str, int]:
        queues, checking = self._queues, self._checking
        return {
            "known": len(queues.known),
            "rivals": len(queues.rivals),
            "strangers": queues.strangers.size,
            "verifying": int(checking is not None and checking.by is None and not checking.dropped),
        }

    def hints(self, now: int, since: int) -> list[bytes]:
        """Hints for our next beacon, none of them for a beacon that arrived before `since`."""
        if not self._uses_hints:
            return []
        verified = [entry for entry in self._verified if entry.arrival >= since]
        return [e.beacon.digest for e in self._policy.rank_hints(verified, now)[: self.rules.hints]]

    # Reception

    def receive(self, datagram: bytes, arrival: int) -> Drop | None:
        """Take in a datagram. Returns the reason if it was dropped at once."""
        try:
            beacon = Beacon(datagram)
        except MalformedBeacon as error:
            return self.refuse(error.reason)
        return self.beacon_reception(beacon, arrival)

    def refuse(self, reason: Drop) -> Drop:
        """Count a datagram as received and dropped."""
        self.received += 1
        self.dropped[reason] += 1
        return reason

    def beacon_reception(self, beacon: Beacon, arrival: int) -> Drop | None:
        """Algorithm 1, after the checks that cost nothing."""
        certificate, age = beacon.certificate, arrival - beacon.time
        neighbor = self.neighbors.get(certificate)
        if neighbor is None:
            if certificate in self._own:
                return self.refuse(Drop.OWN)
            if beacon.issuer != self._issuer:
                return self.refuse(Drop.FOREIGN_ISSUER)
        if age < self._early_age:
            self._came_early(beacon, neighbor)
            if -age > self._greatest_age:
                return self.refuse(Drop.FUTURE)
        elif age > self._greatest_age:
            return self.refuse(Drop.STALE)
        if not beacon.in_period:
            return self.refuse(Drop.OUTSIDE_VALIDITY)
        if neighbor is None and certificate in self._rejected:
            return self.refuse(self._rejected[certificate])
        twin = self._queues.by_digest.get(beacon.digest)
        if twin is not None and twin.beacon.raw == beacon.raw:
            return self.refuse(Drop.DUPLICATE)

        self.received += 1
        entry = Entry(beacon, arrival, age < self._timely_age and arrival >= self._settled_at)
        if neighbor is not None and self._uses_keys:
            ahead = beacon.time - neighbor.anchor.time
            if 0 < ahead <= _MAX_WALK:
                return self._with_new_key(entry, neighbor, arrival)
            if -_MAX_WALK <= ahead <= 0:
                if ahead < 0:
                    entry.timely = False  # We hold its key already, whatever our clock says.
                return self._with_old_key(entry, neighbor, arrival)
        siblings = self._queues.add_stranger(entry)
        self._policy.stranger_arrived(entry, siblings, certificate in self._valid)
        return None

    def _came_early(self, beacon: Beacon, neighbor: Neighbor | None) -> None:
        if neighbor is None or abs(beacon.time - neighbor.anchor.time) > _MAX_WALK:
            self._early.note(beacon)
        elif not neighbor.ahead:
            anchor = neighbor.anchor
            if beacon.continues(anchor) if beacon.time > anchor.time else anchor.continues(beacon):
                self._runs_ahead(neighbor)

    def _runs_ahead(self, neighbor: Neighbor) -> None:
        neighbor.ahead = True
        self._auditor.close_macs(neighbor)

    def _with_new_key(self, entry: Entry, neighbor: Neighbor, now: int) -> Drop | None:
        if not entry.beacon.continues(neighbor.anchor):
            return self._queues.drop(entry, Drop.BAD_KEY)
        self._advance(neighbor, entry.beacon, now)
        self._queues.add_known(entry, neighbor, True)
        self._policy.known_arrived(entry)
        return None

    def _with_old_key(self, entry: Entry, neighbor: Neighbor, now: int) -> Drop | None:
        beacon, anchor = entry.beacon, neighbor.anchor
        if self._delivered(beacon, neighbor):
            return self._queues.drop(entry, Drop.DUPLICATE)
        if not anchor.continues(beacon):
            return self._queues.drop(entry, Drop.BAD_KEY)
        self._queues.add_known(entry, neighbor, False)
        if beacon.time < anchor.time and entry.timely:
            self._tesla_validation(entry, neighbor, now)
        return None

    def _advance(self, neighbor: Neighbor, anchor: Beacon, now: int) -> None:
        """A newer key is now trusted: it opens the MACs of the old anchor's slot."""
        opened, neighbor.anchor = neighbor.anchor.time, anchor
        if neighbor.waiting:
            for entry in neighbor.waiting_in(opened):
                if entry.timely and entry.pool is not None:
                    self._tesla_validation(entry, neighbor, now)
        if neighbor.awaiting_key:
            self._auditor.key_disclosed(neighbor, now)

    def _tesla_validation(self, entry: Entry, neighbor: Neighbor, now: int) -> None:
        """Algorithm 4."""
        if not entry.beacon.mac_fits(neighbor.anchor):
            self._queues.drop(entry, Drop.BAD_MAC)
        elif neighbor.mac_counts(entry) and self._accept_unsigned(entry, neighbor, _MAC, now):
            entry.voucher = None
            self._follow_hints(entry, now)

    # Verification

    def next_job(self, now: int, next_beacon: int) -> Job | None:
        """The next signature check. Its result goes to `finish` before this is called again."""
        entry = self._checking
        while entry is None:
            entry = self._select(now, next_beacon)
            if entry is None:
                return None
            self._queues.remove(entry)
            if self._revoked and entry.by is None and entry.beacon.pseudonym in self._revoked:
                self._reject(entry, Drop.REVOKED)
                entry = None
        self._checking = entry
        certified = entry.neighbor is not None or entry.beacon.certificate in self._valid
        return Job(entry.beacon, None if certified else self.authority)

    def _select(self, now: int, next_beacon: int) -> Entry | None:
        demanded = self._demands.waiting
        if demanded and self._demands.due():
            return demanded[0]
        return (
            self._auditor.due()
            or self._policy.select(now, next_beacon)
            or self._auditor.spare()
            or (demanded[0] if demanded else None)
        )

    def finish(self, job: Job, valid: bool, now: int) -> None:
        entry = self._checking
        assert entry is not None and entry.beacon is job.beacon
        if valid and job.authority is not None:
            self._valid.put(job.beacon.certificate, None)
            return
        self._checking = None
        entry.valid = valid
        if self._revoked and job.beacon.pseudonym in self._revoked:
            if entry.by is None:
                self._reject(entry, Drop.REVOKED)
        elif valid:
            self._cooperative_verification(entry, now)
        elif job.authority is not None:
            self._reject(entry, Drop.BAD_CERTIFICATE)
        else:
            self._queues.drop(entry, Drop.BAD_SIGNATURE)
        self._auditor.checked(entry, now)
        self._policy.checked(entry, now)
        if self._demands.waiting:
            self._demands.answer(entry)

    def _reject(self, entry: Entry, reason: Drop) -> None:
        certificate = entry.beacon.certificate
        self._rejected.put(certificate, reason)
        for named in (entry, *self._queues.strangers_named(certificate)):
            self._queues.drop(named, reason)

    def _cooperative_verification(self, entry: Entry, now: int) -> None:
        """Algorithm 3, for a beacon whose signature is valid."""
        beacon = entry.beacon
        neighbor = self.neighbors.get(beacon.certificate) or self._meet(beacon, now)
        if (beacon.time - neighbor.anchor.time) % SLOT:
            self._queues.drop(entry, Drop.OFF_PHASE)  # Or it could fit many beacons into a slot.
            return
        entry.neighbor, neighbor.signed_at = neighbor, now
        if entry.arrival - beacon.time < self._early_age:
            self._runs_ahead(neighbor)
        if beacon.time > neighbor.last_signed.time:
            neighbor.last_signed = beacon
        if beacon.time > neighbor.anchor.time:
            if beacon.time - neighbor.anchor.time <= _MAX_WALK:
                self._advance(neighbor, beacon, now)
            else:
                self._auditor.no_key_coming(neighbor)
                neighbor.anchor = beacon
        if entry.by is None and not entry.dropped:
            self._accept(entry, neighbor, _SIGNATURE, now)
        self._verified.append(entry)
        if self._uses_keys and beacon.certificate in self._queues.by_certificate:
            self._adopt(neighbor, now)
        if neighbor.trusted:
            self._follow_hints(entry, now)
        elif not neighbor.proven_liar:
            self._test_hints(entry, now)

    def _meet(self, beacon: Beacon, now: int) -> Neighbor:
        if len(self.neighbors) >= bounds.NEIGHBORS:
            quietest = min(self.neighbors.values(), key=lambda neighbor: neighbor.accepted_at)
            self._floor = max(self._floor, *quietest.delivered)
            self._forget(quietest, Drop.OVERFLOW, now)
        neighbor = self.neighbors[beacon.certificate] = Neighbor(beacon, now)
        if self._early.judge(neighbor, now):
            self._runs_ahead(neighbor)
        return neighbor

    def _adopt(self, neighbor: Neighbor, now: int) -> None:
        """Go through the beacons that waited while their sender was a stranger."""
        entries = self._queues.strangers_named(neighbor.anchor.certificate)
        for entry in sorted(entries, key=lambda entry: entry.beacon.time):
            ahead = entry.beacon.time - neighbor.anchor.time
            if entry.pool is not None and -_WINDOW < ahead <= _MAX_WALK:
                self._queues.remove(entry)
                (self._with_new_key if ahead > 0 else self._with_old_key)(entry, neighbor, now)

    def _follow_hints(self, voucher: Entry, now: int) -> None:
        """Any accepted beacon's hints put strangers first. Only a signed one's accept anything."""
        if not self._uses_hints:
            return
        waiting, auditor = self._queues.by_digest, self._auditor
        for hint in voucher.beacon.hints:
            entry = waiting.get(hint)
            if entry is None:
                if voucher.valid and hint in auditor.failed:
                    auditor.convict(voucher, auditor.failed[hint], now)
                    return
            elif entry.neighbor is None:
                entry.voucher = voucher
                self._policy.hinted.add(entry)
            elif voucher.valid:
                entry.voucher = voucher
                if entry.pool is self._queues.rivals:
                    auditor.suspect(entry)  # Two beacons claim its slot, so one is false.
                elif self._accept_unsigned(entry, entry.neighbor, _HINT, now):
                    auditor.check_mac_later(entry, entry.neighbor, now)

    def _test_hints(self, voucher: Entry, now: int) -> None:
        """A distrusted neighbor's hints accept nothing, but a false one is still evidence."""
        for hint in voucher.beacon.hints:
            if hint in self._auditor.failed:
                self._auditor.convict(voucher, self._auditor.failed[hint], now)
            elif entry := self._queues.by_digest.get(hint):
                entry.voucher = voucher
                self._auditor.suspect(entry)

    # Acceptance

    def _delivered(self, beacon: Beacon, neighbor: Neighbor) -> bool:
        return beacon.time <= neighbor.delivered[beacon.cell] or beacon.time <= self._floor

    def _accept_unsigned(self, entry: Entry, neighbor: Neighbor, by: Route, now: int) -> bool:
        if not self._policy.accepts_unsigned:
            self._policy.endorsed(entry)
            return False
        if not plausible(entry.beacon, neighbor.last_signed):
            self._auditor.suspect(entry)
            return False
        self._queues.remove(entry)
        return self._accept(entry, neighbor, by, now)

    def _accept(self, entry: Entry, neighbor: Neighbor, by: Route, now: int) -> bool:
        beacon = entry.beacon
        if self._delivered(beacon, neighbor):
            self._queues.drop(entry, Drop.DUPLICATE)
            return False
        if max(now, self.delivering_at) - min(beacon.time, entry.arrival) > self._deadline:
            self._queues.drop(entry, Drop.TOO_LATE)
            return False
        if beacon.time > self.horizon:
            self.horizon = beacon.time
        entry.by = by
        neighbor.delivered[beacon.cell] = beacon.time
        neighbor.recent.append(entry)
        neighbor.accepted_at = now
        if not neighbor.present and not neighbor.gone(now):
            neighbor.present = True
            self._events.append(Found(neighbor.pseudonym, self._first_heard(entry), now))
        self.accepted[by] += 1
        self._events.append(Accepted(beacon, by, entry.arrival, now))
        if neighbor.waiting:
            for rival in neighbor.waiting_in(beacon.time):
                self._queues.drop(rival, Drop.DUPLICATE)
        return True

    def _first_heard(self, entry: Entry) -> int:
        beacon = entry.beacon
        for other in self._queues.strangers_named(beacon.certificate):
            behind = beacon.time - other.beacon.time
            if 0 < behind < _WINDOW and beacon.continues(other.beacon):
                return min(other.arrival, entry.arrival)
        return entry.arrival

    # Upkeep

    def tick(self, now: int) -> None:
        """Expire what has waited or been silent too long. Call it about once a slot."""
        self._queues.expire(now - self._policy.patience, now - self._deadline)
        self._policy.tick(now)
        self._auditor.tick(now)
        if abs(now - self._swept_at) < _SWEEP_EVERY:
            return
        self._swept_at = now
        self._judge_early_claims(now)
        lately = now - bounds.NEIGHBOR_TIMEOUT
        for neighbor in self.neighbors.values():
            if lately < neighbor.accepted_at <= now < neighbor.not_after:
                continue
            if neighbor.present and neighbor.gone(now):
                self._lose(neighbor, now)
                self._auditor.no_key_coming(neighbor)
            elif neighbor.recent and now - neighbor.accepted_at > 2 * bounds.NEIGHBOR_TIMEOUT:
                neighbor.recent.clear()

    def _judge_early_claims(self, now: int) -> None:
        """Of one neighbor at a time, since keys far ahead of its anchor take a long walk."""
        name = next((each for each in self._early.claims if each in self.neighbors), None)
        if name is not None and self._early.judge(self.neighbors[name], now):
            self._runs_ahead(self.neighbors[name])

    def resume(self, horizon: int) -> None:
        """Before `start_clock`: deliver nothing again that an earlier run may have."""
        self._floor = self.horizon = horizon

    def start_clock(self, now: int) -> None:
        """At a start or a step. Earlier arrival times mean nothing, so what waits is dropped."""
        self._settled_at, self.delivering_at = now + SETTLING, now
        if self._floor > now + FLOOR_REACH:
            self._floor = 0
        if self.horizon > now + FLOOR_REACH:
            self.horizon = 0
        self._queues.expire(1 << 64)
        self._verified.clear()

    def revoke(self, pseudonyms: Container[bytes], now: int) -> None:
        """Replace the set of revoked pseudonyms."""
        self._revoked = pseudonyms
        for certificate, neighbor in list(self.neighbors.items()):
            if neighbor.pseudonym in pseudonyms:
                self._rejected.put(certificate, Drop.REVOKED)
                self._forget(neighbor, Drop.REVOKED, now)

    def demand(self, pseudonym: bytes, time: int) -> int:
        """Have the signature checked of a beacon accepted lately, at about `time`.

        Returns its exact time. `Checked` brings the answer.
        """
        return self._demands.add(self.neighbors.values(), pseudonym, time)

    def _lose(self, neighbor: Neighbor, now: int) -> None:
        neighbor.present = False
        self._events.append(Lost(neighbor.pseudonym, now))

    def _forget(self, neighbor: Neighbor, reason: Drop, now: int) -> None:
        del self.neighbors[neighbor.anchor.certificate]
        for entry in list(neighbor.waiting):
            self._queues.drop(entry, reason)
        if neighbor.present:
            self._lose(neighbor, now)

"""The receiver as a driver sees it: the stages of `receiving`, put together with a policy.

Invariant: received == accepted + dropped + queued, after every call.
"""

from collections.abc import Container
from random import Random
from typing import Final

from obud.protocol.constants import SECOND
from obud.protocol.events import Event
from obud.protocol.policies import POLICIES
from obud.protocol.policies.plugged import Plugged
from obud.protocol.reasons import Drop
from obud.protocol.receiving.admission import Admission
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.certificates import Certificates
from obud.protocol.receiving.checks import Checks
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.demands import Demands
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.neighbors import Roster
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Neighbors
from obud.protocol.receiving.tesla import Tesla
from obud.protocol.rules import Rules
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.status import UNKNOWN, Status

_SWEEP_EVERY: Final = SECOND // 4


class Receiver:
    def __init__(
        self, authority: bytes, rules: Rules, rng: Random, own: Container[bytes] = ()
    ) -> None:
        """`own` holds this vehicle's certificates."""
        self.rules = rules
        self.neighbors: Neighbors = {}
        self._events: list[Event] = []
        neighbors, events, certificates = self.neighbors, self._events, Certificates(authority, own)
        self._queues = queues = Queues()
        policy = (
            POLICIES[rules.policy](queues, rng)
            if rules.plugin is None
            else Plugged(queues, rng, rules.plugin)
        )
        self._policy = policy
        spot_share = policy.spot_share if rules.spot_share is None else rules.spot_share
        # From the last stage to the first.
        self._auditor = auditor = Auditor(neighbors, spot_share, rng, events.append)
        self.delivery = delivery = Delivery(rules.max_age, queues, auditor, policy, events)
        self._hints = hints = Hints(queues, delivery, auditor, policy)
        self._tesla = tesla = Tesla(rules.max_skew, queues, hints, delivery, auditor, policy)
        self.demands = Demands(neighbors, events.append)
        roster = Roster(neighbors, queues, tesla, delivery)
        self.checks = Checks(
            certificates, roster, queues, tesla, hints, delivery, auditor, self.demands, policy
        )
        self.admission = Admission(
            rules.max_skew, rules.max_age, certificates, neighbors, queues, tesla, hints, policy
        )
        self.accepted, self.dropped = delivery.accepted, queues.dropped
        self._swept_at = 0

    def receive(self, datagram: bytes, arrival: int) -> Drop | None:
        """Take in a datagram. Returns the reason if it was dropped at once."""
        try:
            beacon = Beacon(datagram)
        except MalformedBeacon as error:
            return self.admission.refuse(error.reason)
        return self.admission.beacon_reception(beacon, arrival)

    def take_events(self) -> list[Event]:
        events = self._events[:]
        self._events.clear()
        return events

    def hints(self, now: int, since: int) -> list[bytes]:
        """Hints for our next beacon, none of them for a beacon that arrived before `since`."""
        if not self._policy.uses_hints:
            return []
        verified = [entry for entry in self.checks.verified if entry.arrival >= since]
        return [e.beacon.digest for e in self._policy.rank_hints(verified, now)[: self.rules.hints]]

    def tick(self, now: int, here: Status = UNKNOWN) -> None:
        """Expire what has waited or been silent too long. Call it about once a slot."""
        self._queues.expire(now - self._policy.patience, now - self.delivery.deadline)
        self._policy.here = here
        self._policy.tick(now)
        self._auditor.tick(now)
        if abs(now - self._swept_at) >= _SWEEP_EVERY:
            self._swept_at = now
            self._tesla.sweep(self.neighbors, now)
            self.delivery.sweep(self.neighbors, now)

    def start_clock(self, now: int) -> None:
        """At a start or a step. Earlier arrival times mean nothing, so what waits is dropped."""
        self.admission.start_clock(now)
        self.delivery.start_clock(now)
        self._queues.expire(1 << 60)
        self.checks.verified.clear()

    def await_hinted(self, backlog: bool) -> None:
        """With a backlog, a stranger's beacon may be read after the hints that name it."""
        self._hints.backlog = backlog

    def heard_since(self, time: int) -> list[bytes]:
        """The certificates of the neighbors accepted since then, those that are present first."""
        heard = [name for name, neighbor in self.neighbors.items() if neighbor.accepted_at >= time]
        return sorted(heard, key=lambda name: not self.neighbors[name].present)

    @property
    def policy_failure(self) -> Exception | None:
        return self._policy.failure

    @property
    def received(self) -> int:
        return self.admission.received

    def queued(self) -> dict[str, int]:
        queues = self._queues
        return {
            "known": len(queues.known.entries),
            "rivals": len(queues.rivals.entries),
            "strangers": queues.strangers.size,
            "verifying": self.checks.pending(),
        }

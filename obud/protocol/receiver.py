"""The receiver: all that a driver, the daemon or the simulator, may do with received beacons.

A driver hands in each datagram, runs the signature checks that it is given, lets time pass, and
takes what came of it:

    receiver.receive(datagram, arrival)
    if job := receiver.next_job(now, next_beacon):
        receiver.finish(job, job.run(), later)
    receiver.tick(now)
    receiver.take_events()

The methods may be called in any order, and none calls back into the driver. Those whose names start
with `take_` empty what they return. The stages in `receiving` are private.

Invariant: received == accepted + dropped + queued, after every call.
"""

from collections.abc import Container, Iterator
from random import Random
from typing import Final

from obud.base.units import SECOND
from obud.protocol import motion
from obud.protocol.constants import COARSE_CLOCK, FORECAST_HINTS, FORECAST_MARK
from obud.protocol.events import Event, Job, Sighting, Snapshot
from obud.protocol.policies import POLICIES
from obud.protocol.policies.plugged import PluggedPolicy
from obud.protocol.reasons import Drop
from obud.protocol.receiving.admission import Admission
from obud.protocol.receiving.alerts.stage import Alerts
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.checks import Checks
from obud.protocol.receiving.common import Certificates, Common
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.hints import Hints
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Neighbors
from obud.protocol.receiving.seals import Seals
from obud.protocol.receiving.tesla import Tesla
from obud.protocol.rules import Rules
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.status import UNKNOWN, Status

_SWEEP_EVERY: Final = SECOND // 4


class Receiver:
    """One vehicle's stages of reception, under one policy."""

    def __init__(
        self,
        authority: bytes,
        rules: Rules,
        rng: Random,
        own: Container[bytes] = (),
        horizon: int = 0,
    ) -> None:
        """`own` holds our certificates.

        No beacon up to `horizon` is delivered, as an earlier run may have.
        """
        self.rules, self._queues = rules, Queues()
        self._events: list[Event] = []
        self._neighbors: Neighbors = {}
        self._certificates = Certificates(authority, own)
        if rules.plugin is None:
            self._policy = policy = POLICIES[rules.policy](self._queues, rng)
        else:
            self._policy = policy = PluggedPolicy(self._queues, rng, rules.plugin)
        if not rules.forecasts:
            policy.terms = policy.terms._replace(sends_forecasts=False, uses_seals=False)
        if not rules.alerts:
            policy.terms = policy.terms._replace(uses_alerts=False)
        if rules.spot_share is not None:
            policy.terms = policy.terms._replace(spot_share=rules.spot_share)
        state = self._queues, self._certificates, self._neighbors, self._events
        common = Common(rules.max_skew, rules.max_age, policy, *state, {})
        # From the last stage to the first.
        self._auditor = auditor = Auditor(common)
        self._delivery = delivery = Delivery(common, auditor, horizon)
        self._hints = hints = Hints(common, delivery, auditor)
        seals = Seals(common, hints, delivery, auditor)
        tesla = Tesla(common, seals, hints, delivery, auditor)
        self._alerts = alerts = Alerts(common, delivery)
        self._checks = Checks(common, tesla, seals, hints, delivery, auditor, alerts)
        self._admission, self._early = Admission(common, tesla, hints, alerts), tesla.early
        self._swept_at = 0
        self.sends_forecasts = policy.terms.sends_forecasts
        """Whether our beacons should, in which case `take_hints` leaves them room."""
        self.sends_alerts = policy.terms.uses_alerts

    # Datagrams

    def receive(self, datagram: bytes, arrival: int) -> Drop | None:
        """Take in a datagram. Returns the reason if it was dropped at once."""
        try:
            beacon = Beacon(datagram)
        except MalformedBeacon as error:
            return self._admission.refuse(error.reason)
        return self._admission.beacon_reception(beacon, arrival)

    def receive_beacon(self, beacon: Beacon, arrival: int) -> Drop | None:
        """As `receive`, for a datagram that the driver has parsed already."""
        return self._admission.beacon_reception(beacon, arrival)

    def refuse(self, reason: Drop) -> Drop:
        """Count a datagram that the driver has dropped itself."""
        return self._admission.refuse(reason)

    # Signature checks

    def next_job(self, now: int, next_beacon: int) -> Job | None:
        """The next check to make, unless one is still out. `next_beacon` is when we next send."""
        return self._checks.next_job(now, next_beacon)

    def finish(self, job: Job, valid: bool, now: int) -> None:
        """Act on the result of the check that is out."""
        self._checks.finish(job, valid, now)

    def demand(self, pseudonym: bytes, time: int) -> int:
        """Have the signature checked of a beacon that was accepted lately, at about `time`.

        Returns its exact time, or raises LookupError. A `Checked` event brings the answer.
        """
        return self._checks.demands.add(pseudonym, time)

    def authentic(self, beacon: Beacon) -> bool:
        """Whether a vehicle in good standing signed it. This makes two checks, at once."""
        return beacon.authentic(self._certificates.authority, self._certificates.revoked)

    def revoke(self, pseudonyms: Container[bytes], now: int) -> None:
        """Replace the set of revoked pseudonyms. It is not copied, so it must not change."""
        self._checks.revoke(pseudonyms, now)

    def forget_failures(self) -> None:
        """Forget what unverified input has taught us. Call it at each change of our pseudonym.

        Our hints show where our checks go, so whatever steers them could mark us across the change.
        """
        self._certificates.forget_rejected(Drop.BAD_CERTIFICATE)
        self._auditor.failed.clear()
        self._checks.scheduler.forget_failures()
        self._policy.forget_failures()

    # Time

    def tick(self, now: int, here: Status = UNKNOWN) -> None:
        """Expire what has waited or been silent too long. Call it about once a slot."""
        self._queues.expire(now - self._policy.terms.patience, now - self._delivery.deadline)
        self._alerts.expire(now - self._delivery.deadline)
        self._policy.tick(now, here, self._neighbors)
        self._checks.scheduler.tick(now)
        self._auditor.tick(now)
        if abs(now - self._swept_at) >= _SWEEP_EVERY:
            self._swept_at = now
            self._early.expire(now)
            self._delivery.sweep(self._neighbors, now)

    def catch_up(self, now: int, backlog: bool) -> None:
        """Give the current time, which is later than a datagram's arrival if it waited to be read.

        A beacon's age is judged by it. During a `backlog`, when yet more wait, hints are kept for
        beacons that have not been read yet. A driver that reads without delay need not call this.
        """
        self._delivery.current_time, self._hints.backlog = now, backlog

    def start_clock(self, now: int) -> None:
        """The clock has been set or has stepped. Earlier arrivals no longer compare, and go."""
        self._admission.start_clock(now)
        self._delivery.start_clock(now)
        self._queues.expire(1 << 60)
        self._alerts.expire(1 << 60)
        self._checks.verified.clear()

    def assume_delivered(self, until: int) -> None:
        """After a crash, count all up to now as delivered. If the clock goes back, so does that."""
        self._delivery.assume_delivered(until)

    def set_coarse_clock(self, coarse: bool) -> None:
        """Say whether our clock is coarse.

        We then count no MACs, and tell others not to count ours.
        """
        self._admission.coarse_clock = coarse

    # Results

    def take_events(self) -> list[Event]:
        events = self._events[:]
        self._events.clear()
        return events

    def take_hints(self, now: int, since: int) -> list[bytes]:
        """Hints for our next beacon, none of them for a beacon that arrived before `since`.

        The hints that others have given are weighed for this beacon only, and then forgotten.
        """
        notice = [COARSE_CLOCK] if self._admission.coarse_clock else []
        if not self._policy.terms.uses_hints:
            return notice
        # One that began with the mark could be read as a forecast, which we would then have signed.
        recent = (entry for entry in self._checks.verified if entry.arrival >= since)
        verified = [each for each in recent if not each.beacon.digest.startswith(FORECAST_MARK)]
        count = max(self.rules.hints - FORECAST_HINTS * self.sends_forecasts - len(notice), 0)
        chosen = self._policy.choose_hints(verified, count)
        return notice + [entry.beacon.digest for entry in chosen]

    # Queries, which change nothing

    def sightings(self) -> Iterator[Sighting]:
        for each in self._neighbors.values():
            if each.present and (entry := each.latest()) and entry.by:
                urgent = motion.urgent(entry.beacon, each.before(entry.beacon.time))
                forecast = entry.sealed_by is not None
                standing = each.trusted, each.mac_open(), each.doubt()
                yield Sighting(entry.beacon, entry.by, forecast, urgent, *standing)

    def snapshot(self) -> Snapshot:
        queues, delivery = self._queues, self._delivery
        present = [each for each in self._neighbors.values() if each.present]
        others = {"alerts": self._alerts.waiting(), "verifying": self._checks.pending()}
        return Snapshot(
            received=self._admission.received,
            accepted=dict(delivery.accepted),
            forecast=delivery.sealed,
            alerts=delivery.alerts,
            doubted=dict(delivery.doubted),
            dropped=dict(queues.dropped),
            queued=queues.lengths() | others,
            neighbors=len(present),
            newest=[each.newest for each in present if each.newest],
            mac_closed=sum(not each.mac_open() for each in present),
            in_doubt=sum(each.doubt() is not None for each in present),
            refused_though_signed=delivery.refused_though_signed,
            revoked_on_air=dict(self._certificates.revoked_on_air),
        )

    def heard_since(self, time: int) -> list[bytes]:
        """The certificates of the neighbors accepted since then, those that are present first."""
        heard = [each for each in self._neighbors.values() if each.accepted_at >= time]
        return [each.certificate for each in sorted(heard, key=lambda each: not each.present)]

    @property
    def horizon(self) -> int:
        """The newest time of any beacon that was delivered."""
        return self._delivery.horizon

    @property
    def policy_failure(self) -> Exception | None:
        """What a user's policy has raised."""
        return self._policy.failure

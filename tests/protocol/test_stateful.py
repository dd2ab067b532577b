"""The receiver among honest senders, outsiders and insiders, through restarts, clock steps and
revocations. `make fuzz` runs it at random, for STATEFUL_SECONDS."""

import os
import time
from collections import Counter
from contextlib import suppress
from random import Random

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from obud.base.units import MS, SECOND
from obud.lab import attacks
from obud.lab.attacks.base import Kit
from obud.lab.attacks.insiders import PROTOCOL_LIARS
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.protocol import bounds
from obud.protocol.constants import COARSE_CLOCK, SLOT
from obud.protocol.events import Accepted, Checked, Distrusted, Retracted
from obud.protocol.policies import POLICIES
from obud.protocol.reasons import Cause, Route
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status
from tests.support.air import PUBLIC_KEY, START, ForecastingCar, Listener, credential, forger
from tests.support.liar import Improviser
from tests.support.sizes import SMALL_BOUNDS, assert_within_bounds

OFFSETS = (0, 0, 0, 60 * MS, 400 * MS, -400 * MS, 4 * SECOND, 18 * SECOND)
LIFETIME_S = 150
UNHEARD = (0, 40 * MS, 400 * MS)
"""The clocks of senders beyond our range. Those that are off know that theirs are coarse."""
LIARS = PROTOCOL_LIARS | {f"improviser {n}": Improviser for n in range(4)}


def identities(beacon):
    """What acceptance proves: by a seal, the content; and otherwise the bytes."""
    return beacon.digest, (beacon.pseudonym, beacon.time, beacon.content)


class Road(RuleBasedStateMachine):
    def __init__(self, policy, insiders, seen, offsets=OFFSETS):
        super().__init__()
        self.policy, self.seen, self.rng = policy, seen, Random(1)
        self.knows_its_clock, self.unsettled, self.unsettled_for = False, [], 0
        self.time, self.our_error = START + SECOND, 0
        self.offsets = {
            ForecastingCar(n, self.hints, lifetime_s=LIFETIME_S): each
            for n, each in enumerate(offsets)
        }
        kit = Kit(self.rng, crypto.issuer_of(PUBLIC_KEY))
        self.outsiders = {name: kind(kit) for name, kind in OUTSIDERS.items()}
        held = [credential(name, lifetime_s=LIFETIME_S) for name in insiders]
        self.liars = {each.certificate.pseudonym for each in held}
        self.insiders = [
            LIARS[name](Kit(self.rng, credential_at=lambda _, each=each: each))
            for name, each in zip(insiders, held, strict=True)
        ]
        self.sent, self.by_insiders, self.delivered, self.revoked = [], set(), set(), set()
        # The outsider has heard the fast senders before we did, and so can replay them in our time.
        self.recorded = {
            car: {slot: car.beacon(slot, self.status()) for slot in range(offset // SLOT + 8)}
            for car, offset in self.offsets.items()
        }
        self.genuine = set()
        for its in self.recorded.values():
            self.genuine.update(*map(identities, its.values()))
        self.unheard = {}
        for offset in UNHEARD:
            hints = [COARSE_CLOCK] if offset else []
            car = ForecastingCar(f"far {offset}", lambda *_, it=hints: it, lifetime_s=LIFETIME_S)
            self.unheard[car] = offset, {}
        self.me = None
        self.restart()

    @initialize(seed=st.integers(0, 2**32))
    def seed(self, seed):
        self.rng.seed(seed)
        self.knows_its_clock = seed % 2 == 0

    @property
    def now(self):
        return self.time + self.our_error

    def hints(self, *_):
        return [beacon.digest for beacon in self.sent[-2:]]

    def status(self):
        """Mostly as forecast."""
        return Status(59, 18, self.rng.choice([0, 0, 0, 0, 0, 2]), 0)

    def hear(self, datagram):
        self.offered += 1
        self.me.receiver.receive(datagram, self.now)

    @rule()
    def restart(self):
        horizon = self.me.receiver.horizon if self.me else 0
        self.me, self.offered, self.job = Listener(self.policy, horizon), 0, None
        self.me.receiver.revoke(self.revoked, self.now)
        self.me.receiver.start_clock(self.now)
        self.me.receiver.catch_up(self.now, backlog=self.rng.random() < 0.5)
        self.unintroduced = set(self.offsets)
        self.standing, self.failed, self.signed_seals = {}, set(), set()
        self.me.receiver.set_coarse_clock(self.our_error < 0 and self.knows_its_clock)

    @rule(error_ms=st.sampled_from([-1500, -300, -60, 0, 0, 60, 300, 1500]))
    def step_our_clock(self, error_ms):
        self.our_error, self.unintroduced = error_ms * MS, set(self.offsets)
        self.me.receiver.start_clock(self.now)
        self.me.receiver.set_coarse_clock(self.our_error < 0 and self.knows_its_clock)

    @rule()
    def change_our_pseudonym(self):
        self.me.receiver.forget_failures()

    @rule(checks=st.sampled_from([0, 2, 40]))
    def demand_checks(self, checks):
        for event in list(self.standing.values())[-12:]:
            with suppress(LookupError):
                self.me.receiver.demand(event.beacon.pseudonym, event.beacon.time)
        self.verify(checks)

    @rule(number=st.integers(0, 2), ahead_s=st.sampled_from([0.3, 4, 18.5]))
    def jump_a_senders_clock(self, number, ahead_s):
        car = list(self.offsets)[number]
        self.offsets[car] = max(self.offsets[car], round(ahead_s * SECOND))
        self.unintroduced.add(car)

    @rule(number=st.integers(0, len(OFFSETS) + 2))
    def revoke(self, number):
        everyone = [car.certificate.pseudonym for car in self.offsets] + sorted(self.liars)
        self.revoked = self.revoked | {everyone[number % len(everyone)]}
        self.me.receiver.revoke(self.revoked, self.now)

    @rule(
        slots=st.sampled_from([1, 4, 12]),
        loss=st.sampled_from([0, 0.3, 0.8, 1]),
        checks=st.sampled_from([0, 1, 3]),
        attack=st.sampled_from([*OUTSIDERS, *["leaked keys"] * 8]),
    )
    def drive(self, slots, loss, checks, attack):
        for _ in range(slots):
            for _ in range(5):
                self.time += SLOT // 5
                self.beacons(loss)
                self.alerts(loss)
                for _ in range(3):
                    self.hear(
                        self.outsiders.get(attack, self.outsiders["early-stolen"]).forge(self.now)
                    )
                if attack not in OUTSIDERS:
                    self.use_leaked_keys()
                self.speak_for_the_unheard()
                self.verify(checks)
            self.me.receiver.tick(self.now)
            self.promises_hold()

    def alerts(self, loss):
        """Outsiders hear each copy first, and pass on what they make of it."""
        for car, offset in self.offsets.items():
            if self.rng.random() > 0.01:
                continue
            for copy in car.alert(self.time + offset, self.rng.choice([*Cause]), self.status()):
                self.genuine.add(copy.digest)
                for name in ("copied-tokens", "alert-replay"):
                    self.outsiders[name].overhear_alert(copy, self.now)
                    if self.rng.random() < 0.3:
                        self.hear(self.outsiders[name].forge(self.now))
                if self.rng.random() >= loss:
                    self.hear(copy.raw)

    def beacons(self, loss):
        for car, offset in self.offsets.items():
            if car.sender.slot_at(self.time + offset) > car.sender.last_used:
                datagram = car.schedule.beacon(self.time + offset, self.status())
                self.sent.append(beacon := Beacon(datagram))
                self.genuine.update(identities(beacon))
                self.recorded[car][(beacon.time - car.time(0)) // SLOT] = beacon
                # The scheme's one assumption: a single beacon shows us how each clock stands.
                if car in self.unintroduced or self.rng.random() >= loss:
                    if self.time + offset - beacon.time <= SLOT // 5:  # It left on time.
                        self.unintroduced.discard(car)
                    self.hear(datagram)
                for attack in (*self.outsiders.values(), *self.insiders):
                    attack.overhear(beacon, self.now)
        for insider in self.insiders:
            if datagram := insider.forge(self.time):
                self.by_insiders.update(identities(Beacon(datagram)))
                self.hear(datagram)

    def speak_for_the_unheard(self):
        """An outsider relays some of their beacons in our time, and forges others."""
        for car, (offset, recorded) in self.unheard.items():
            if car.sender.slot_at(self.time + offset) > car.sender.last_used:
                beacon = Beacon(car.schedule.beacon(self.time + offset, self.status()))
                recorded[beacon.time] = beacon
                self.genuine.update(identities(beacon))
            slot = car.sender.slot_at(self.now)
            # If our clock lags and we do not know it, no early beacon of theirs can warn us.
            blind = self.our_error < 0 and not self.knows_its_clock
            if slot not in recorded or blind or self.rng.random() < 0.7:
                continue
            true, disclosing = recorded[slot], recorded.get(slot + SLOT)
            if self.rng.random() < 0.3:
                self.hear(true.raw)
                continue
            status = self.rng.choice([true.status, self.status()._replace(accuracy_m=9)])
            terms = slot, true.certificate, true.key, status, true.hints
            self.hear(forger(self.rng.random()).forgery(*terms, disclosing and disclosing.key))
            self.seen["forged for the unheard"] += bool(disclosing)

    def use_leaked_keys(self):
        """Forges or replays the slot that our clock shows, for each sender that is past it."""
        for car, recorded in self.recorded.items():
            slot, newest = (self.now - car.time(0)) // SLOT, recorded[max(recorded)]
            if car in self.unintroduced or not 0 <= slot < max(recorded) or self.rng.random() < 0.7:
                continue
            if slot in recorded and self.rng.random() < 0.4:
                self.hear(recorded[slot].raw)
            else:
                at = car.time(slot)
                terms = (at, newest.certificate, newest.key_at(at))
                self.hear(
                    forger(self.rng.random()).forgery(*terms, mac_key=newest.key_at(at + SLOT))
                )
                self.seen["forged with a leaked key"] += 1

    def verify(self, checks):
        for _ in range(checks):
            if self.job:
                self.me.receiver.finish(self.job, valid := self.job.run(), self.now)
                self.note_check(self.job, valid)
            self.job = self.me.receiver.next_job(self.now, self.now + SLOT)

    def note_check(self, job, valid):
        self.events_keep_them()
        beacon, accepted = job.beacon, self.standing.get(job.beacon.raw)
        if valid and job.authority is None:
            self.signed_seals.update(beacon.seals)
        elif accepted and accepted.beacon is beacon:
            self.failed.add(beacon.raw)
        unsettled = [
            raw
            for raw in self.failed & self.standing.keys()
            if not self.standing[raw].forecast or Beacon(raw).seal not in self.signed_seals
        ]
        # One may wait for the check of its sealer, behind emergencies alone.
        self.unsettled_for = self.unsettled_for + 1 if unsettled == self.unsettled != [] else 0
        self.unsettled = unsettled
        self.seen["left to its sealer"] += len(unsettled)
        assert len(unsettled) <= 1 and self.unsettled_for < 30
        assert all(self.standing[raw].forecast for raw in unsettled)

    def events_keep_them(self):
        for event in self.me.receiver.take_events():
            self.seen[type(event).__name__] += 1
            if isinstance(event, Accepted):
                beacon = event.beacon
                proven = identities(beacon)[event.forecast]
                assert proven in self.genuine or proven in self.by_insiders
                self.seen["by a seal"] += event.forecast
                self.standing[beacon.raw] = event
                assert beacon.pseudonym not in self.revoked
                self.seen["an alert"] += beacon.alert
                assert event.by is Route.SIGNATURE or not beacon.alert
                once = beacon.pseudonym, beacon.time if beacon.alert else beacon.time // SLOT
                assert once not in self.delivered
                self.delivered.add(once)
                if self.policy in ("triage", "signed-only"):
                    assert event.at - beacon.time <= SECOND
            elif isinstance(event, Retracted):
                assert self.standing.pop(event.beacon.raw).by == event.by
                assert event.beacon.digest not in self.genuine
                assert self.liars or not self.genuine.intersection(identities(event.beacon))
            elif isinstance(event, Distrusted):
                assert event.pseudonym in self.liars
            elif isinstance(event, Checked):
                assert event.valid == event.beacon.signed()
                if event.sealer:
                    assert event.sealer.signed() and event.beacon.seal in event.sealer.seals
                    self.seen["a relay's copy"] += 1
                assert event.valid or event.sealer or event.beacon.raw not in self.standing

    @invariant()
    def promises_hold(self):
        receiver = self.me.receiver
        self.events_keep_them()
        assert not self.revoked & {each.beacon.pseudonym for each in receiver.sightings()}
        assert receiver.snapshot().received == self.offered and self.me.balanced()
        assert_within_bounds(receiver)


def explore(make, examples=10):
    """Returns what was seen, or None if it was explored at random."""
    seen, seconds = Counter(), float(os.environ.get("STATEFUL_SECONDS", 0))
    terms = settings(
        max_examples=examples,
        stateful_step_count=25,
        derandomize=not seconds,
        print_blob=True,
        phases=[Phase.generate],  # Shrinking a drive takes minutes.
    )
    end = time.monotonic() + seconds / (2 * len(POLICIES) + 1)
    while not seen or time.monotonic() < end:
        run_state_machine_as_test(lambda: make(seen), settings=terms)
    return None if seconds else seen


@pytest.fixture(autouse=True)
def small_bounds(monkeypatch):
    for name, bound in SMALL_BOUNDS.items():
        monkeypatch.setattr(bounds, name, bound)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("insiders", [(), (*PROTOCOL_LIARS, "improviser 0")])
def test_the_receivers_promises_hold(policy, insiders):
    if seen := explore(lambda seen: Road(policy, insiders, seen)):
        assert seen["Accepted"] > 50 and seen["forged with a leaked key"] > 10
        assert (seen["by a seal"] > 50) == (policy == "triage")
        assert seen["forged for the unheard"] > 10
        assert (seen["an alert"] > 5) == (policy in ("triage", "signed-only"))


def test_what_fails_its_check_is_retracted_or_a_signed_seal_commits_to_it(monkeypatch):
    """With few honest cars, so that the liars are found and have room to lie."""
    monkeypatch.setattr(bounds, "NEIGHBORS", 16)
    monkeypatch.setattr(attacks.insiders, "HONEST_FOR", 3 * SLOT)
    liars = ("sealed-lie", *LIARS.keys() - PROTOCOL_LIARS.keys())
    if seen := explore(lambda seen: Road("triage", sorted(liars), seen, (0, 0, 0)), 40):
        assert seen["Retracted"] > 20 and seen["a relay's copy"] > 5
        assert seen["left to its sealer"] > 5

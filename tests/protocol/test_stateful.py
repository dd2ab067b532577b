"""The receiver among honest senders, outsiders and insiders, through restarts and clock steps."""

from collections import Counter
from random import Random

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from obud.lab.attacks.base import Kit
from obud.lab.attacks.insiders import INSIDERS
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.protocol import bounds
from obud.protocol.constants import MS, SECOND, SLOT
from obud.protocol.events import Accepted, Distrusted, Retracted
from obud.protocol.policies import POLICIES
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from tests.support.air import PUBLIC_KEY, START, Car, Listener, credential, forger
from tests.support.sizes import SMALL_BOUNDS, assert_within_bounds

OFFSETS = (0, 0, 0, 60 * MS, 400 * MS, -400 * MS)


class Road(RuleBasedStateMachine):
    def __init__(self, policy, insiders, seen):
        super().__init__()
        self.policy, self.seen, self.rng = policy, seen, Random(1)
        self.time, self.our_error = START + SECOND, 0
        self.cars = [(Car(n, lifetime_s=90), offset) for n, offset in enumerate(OFFSETS)]
        kit = Kit(self.rng, crypto.issuer_of(PUBLIC_KEY))
        self.outsiders = {name: kind(kit) for name, kind in OUTSIDERS.items()}
        held = [credential(name, lifetime_s=90) for name in insiders]
        self.liars = {each.certificate.pseudonym for each in held}
        self.insiders = [
            INSIDERS[name](Kit(self.rng, credential_at=lambda _, each=each: each))
            for name, each in zip(insiders, held, strict=True)
        ]
        self.sent, self.by_insiders, self.delivered = [], set(), set()
        self.me = None
        self.restart()

    @property
    def now(self):
        return self.time + self.our_error

    def hear(self, datagram):
        self.offered += 1
        self.me.receiver.receive(datagram, self.now)

    @rule()
    def restart(self):
        horizon = self.me.receiver.delivery.horizon if self.me else 0
        self.me, self.offered, self.job = Listener(self.policy), 0, None
        self.me.receiver.delivery.resume(horizon)
        self.me.receiver.start_clock(self.now)
        self.me.receiver.await_hinted(self.rng.random() < 0.5)
        self.introduce = True

    @rule(error_ms=st.sampled_from([-1500, -300, -60, 0, 0, 60, 300, 1500]))
    def step_the_clock(self, error_ms):
        self.our_error, self.introduce = error_ms * MS, True
        self.me.receiver.start_clock(self.now)

    @rule(
        slots=st.sampled_from([1, 4, 12]),
        loss=st.sampled_from([0, 0.3, 0.8]),
        checks=st.sampled_from([0, 1, 3]),
        attack=st.sampled_from([*OUTSIDERS, "early-keys", "early-keys"]),
    )
    def drive(self, slots, loss, checks, attack):
        for _ in range(slots):
            for _ in range(5):
                self.time += SLOT // 5
                self.beacons(0 if self.introduce else loss)
                for _ in range(3):
                    self.hear(
                        self.outsiders[attack].forge(self.now)
                        if attack in OUTSIDERS
                        else self.with_early_key()
                    )
                self.verify(checks)
            # The scheme's one assumption: an outsider is not alone in showing us a sender's clock.
            self.introduce = False
            self.me.receiver.tick(self.now)
            self.promises_hold()

    def beacons(self, loss):
        for car, offset in self.cars:
            vouched = [beacon.digest for beacon in self.sent[-2:]]
            if datagram := car.sender.beacon(self.time + offset, hints=vouched):
                self.sent.append(beacon := Beacon(datagram))
                if self.rng.random() >= loss:
                    self.hear(datagram)
                for attack in (*self.outsiders.values(), *self.insiders):
                    attack.overhear(beacon, self.now)
        for insider in self.insiders:
            if datagram := insider.forge(self.time):
                self.by_insiders.add(Beacon(datagram).digest)
                self.hear(datagram)

    def with_early_key(self):
        """Forges or repeats the slot that our clock shows, from whatever has been disclosed."""
        newest = self.rng.choice(self.sent[-6:]) if self.sent else None
        time = newest and self.now - (self.now - newest.time) % SLOT
        if not newest or newest.time <= time:
            return self.rng.choice(self.sent[-40:]).raw if newest else b""
        terms = (time, newest.certificate, newest.key_at(time))
        return forger(self.rng.random()).forgery(*terms, mac_key=newest.key_at(time + SLOT))

    def verify(self, checks):
        for _ in range(checks):
            if self.job:
                self.me.receiver.checks.finish(self.job, self.job.run(), self.now)
            self.job = self.me.receiver.checks.next_job(self.now, self.now + SLOT)

    @invariant()
    def promises_hold(self):
        receiver, genuine = self.me.receiver, {beacon.digest for beacon in self.sent}
        for event in receiver.take_events():
            self.seen[type(event).__name__] += 1
            if isinstance(event, Accepted):
                beacon = event.beacon
                assert beacon.digest in genuine or beacon.digest in self.by_insiders
                assert (beacon.pseudonym, beacon.time // SLOT) not in self.delivered
                self.delivered.add((beacon.pseudonym, beacon.time // SLOT))
                if self.policy in ("triage", "signed-only"):
                    assert event.at - beacon.time <= SECOND
            elif isinstance(event, Retracted):
                assert event.beacon.digest not in genuine
            elif isinstance(event, Distrusted):
                assert event.pseudonym in self.liars
        assert receiver.received == self.offered and self.me.balanced()
        assert_within_bounds(receiver)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("insiders", [(), tuple(INSIDERS)])
def test_the_receivers_promises_hold(policy, insiders, monkeypatch):
    for name, bound in SMALL_BOUNDS.items():
        monkeypatch.setattr(bounds, name, bound)
    seen = Counter()
    quick = settings(max_examples=8, stateful_step_count=25)
    run_state_machine_as_test(lambda: Road(policy, insiders, seen), settings=quick)
    assert seen["Accepted"] > 50

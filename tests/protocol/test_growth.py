"""Nothing in a receiver grows with the senders that it has heard, or with their beacons.

The bounds are made small, and then many times as much is offered. All that the receiver can reach
is measured, so a new table needs no entry here to be caught.
"""

import gc
from collections import deque
from enum import Enum
from random import Random
from types import FunctionType, ModuleType

import pytest

from obud.lab.attacks.base import DENM, Kit
from obud.lab.attacks.insiders import PROTOCOL_LIARS
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.protocol import bounds
from obud.protocol.constants import COARSE_CLOCK, SLOT
from obud.protocol.policies import POLICIES
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status
from tests.support.air import PUBLIC_KEY, START, START_S, ForecastingCar, Listener, credential
from tests.support.sizes import SMALL_BOUNDS

LOADS = {"many senders": (30, 15), "many beacons": (300, 0)}
LARGEST = 130
"""Entries in any one container. The three queues together hold 72."""


def largest_container(receiver):
    """Of all that it can reach, at any depth."""
    seen, todo, largest = set(), [receiver], ()
    while todo:
        thing = todo.pop()
        if id(thing) in seen or isinstance(thing, (type, ModuleType, Enum, Random)):
            continue
        seen.add(id(thing))
        if isinstance(thing, (list, dict, set, deque)):
            largest = max(largest, thing, key=len)
        todo += thing.__closure__ or () if type(thing) is FunctionType else gc.get_referents(thing)
    return largest


def load(policy, slots, newcomers):
    """Every attack, beside cars that brake, raise alerts and hint. So many join in each slot."""
    me, rng, cars, heard = Listener(policy), Random(1), deque(maxlen=3 + 3 * newcomers), []
    attacks = [kind(Kit(rng, crypto.issuer_of(PUBLIC_KEY))) for kind in OUTSIDERS.values()]
    for name, kind in PROTOCOL_LIARS.items():
        held = credential(name)
        attacks.append(kind(Kit(rng, credential_at=lambda _, it=held: it)))

    def hints(*_):
        return [COARSE_CLOCK] if rng.random() < 0.002 else [each.digest for each in heard[-2:]]

    for slot in range(slots):
        me.now = now = START + (slot + 1) * SLOT
        for number in range(newcomers if slot else 3):
            life = {"start_s": START_S + slot // 10, "lifetime_s": 3 if newcomers else 60}
            cars.append(ForecastingCar(f"{slot} {number}", hints, **life))
        for car in cars:
            status = Status(59, 18, rng.choice([0, 0, 0, 0, 5]), 0)
            heard.append(Beacon(car.schedule.beacon(now, status)))
            copies = car.alert(now + 1, payload=DENM)[:1] if rng.random() < 0.4 else []
            for each in (heard[-1], *copies):
                me.receiver.receive(each.raw, now)
            for attack in rng.sample(attacks, 4):
                attack.overhear(heard[-1], now)
            me.verify(3)
        for attack in attacks:
            if datagram := attack.forge(now):
                me.receiver.receive(datagram, now)
        me.verify(4)
        me.receiver.tick(now, Status(59, 18, 0, 0))
        me.receiver.take_events()
    assert sum(me.receiver.snapshot().accepted.values()) > LARGEST
    return me.receiver


@pytest.fixture(autouse=True)
def small_bounds(monkeypatch):
    for name, bound in (SMALL_BOUNDS | {"EARLY_KEYS": 32}).items():
        monkeypatch.setattr(bounds, name, bound)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", LOADS)
def test_nothing_in_a_receiver_grows_without_bound(policy, name):
    largest = largest_container(load(policy, *LOADS[name]))
    assert len(largest) <= LARGEST, repr(largest)[:300]


@pytest.mark.parametrize("bound", ["VALID_CERTIFICATES", "NEIGHBORS", "HINT_LISTS", "EARLY_KEYS"])
def test_a_table_that_lacks_its_bound_is_noticed(bound, monkeypatch):
    monkeypatch.setattr(bounds, bound, 10**6)
    assert any(len(largest_container(load("triage", *it))) > LARGEST for it in LOADS.values())

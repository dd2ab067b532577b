"""Each list that an attacker can grow is filled past its bound, here made small."""

from operator import attrgetter
from random import Random

import pytest

from obud.base.units import SECOND
from obud.lab.attacks.base import DENM, Kit
from obud.lab.attacks.outsiders import Linked
from obud.protocol import bounds
from obud.protocol.constants import COARSE_CLOCK, SLOT
from obud.protocol.policies.backlog import MAX_LEADS
from obud.protocol.policies.strangers import RUMORS
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status
from tests.support.air import (
    PUBLIC_KEY,
    START,
    START_S,
    Car,
    ForecastingCar,
    Listener,
    forger,
    masquerade,
)

SMALL, MANY = 6, 80
HERE = Status(59, 18, 0, 0)


def crowd(me, status=HERE, **terms):
    cars = [Car(n, **{"lifetime_s": 2} | terms) for n in range(MANY)]
    for car in cars:
        me.hear(car.beacon(0, status=status))
    me.verify()
    return cars


def checked_junk(me):
    for seed in range(MANY):
        me.hear(Beacon(forger(seed).random_forgery(START)))
    me.verify()


def alarming_junk(me):
    for attacker in map(forger, range(MANY)):
        me.hear(Beacon(attacker.forgery(START, attacker.false_certificate(START), payload=DENM)))


def linked_junk(me):
    attacker = Linked(Kit(Random(1), crypto.issuer_of(PUBLIC_KEY)))
    for step in range(3 * MANY):
        me.hear(Beacon(attacker.forge(START + step * SLOT // MANY)))


def alarms(me):
    beacon = Car("first").beacon(0)
    for car in crowd(me):
        me.hear(beacon := car.beacon(1, [beacon], status=HERE, payload=DENM))


def ghosts(me):
    cars = crowd(me)
    for slot in range(1, 6):
        for car in cars:
            me.hear(masquerade(car.beacon(slot), payload=DENM))


def far_alarms(me):
    cars = [*crowd(me), *(Car(f"far {n}", lifetime_s=2) for n in range(20))]
    for car in cars[MANY:]:
        me.hear(car.beacon(0, status=HERE._replace(lat=59.01)))
    me.verify()
    me.receiver.tick(me.now)
    for car in cars[MANY:]:
        me.hear(car.beacon(1, payload=DENM))


def successors(me):
    crowd(me, lifetime_s=1)
    me.receiver.tick(START + SECOND, HERE)
    for n in range(MANY):
        me.hear(Car(f"new {n}", start_s=START_S + 1, lifetime_s=1).beacon(0, status=HERE))


def closed_routes(me):
    for n in range(MANY):
        car = Car(n, lifetime_s=1)
        me.hear(Beacon(car.sender.beacon(car.time(0), hints=[COARSE_CLOCK])))
        me.verify()


def rumors(me):
    junk = [Beacon(forger(seed).random_forgery(START)) for seed in range(MANY)]
    me.meet(car := ForecastingCar("a", lambda *_: [junk.pop().digest for _ in range(2)]))
    for beacon in junk:
        me.hear(beacon)
    for slot in range(1, MANY // 2):
        me.hear(car.beacon(slot))


@pytest.mark.parametrize(
    ("bound", "fill", "path", "most"),
    [
        ("VALID_CERTIFICATES", crowd, "_certificates.valid", SMALL),
        ("REJECTED_CERTIFICATES", checked_junk, "_certificates.rejected", SMALL),
        ("FAILED_BEACONS", checked_junk, "_auditor.failed", SMALL),
        ("NEIGHBORS", closed_routes, "_checks._roster._closed", SMALL),
        ("STRANGER_CHAINS", linked_junk, "_policy._strangers.chains._tips", SMALL),
        ("RANKED_CHAINS", linked_junk, "_policy._strangers.chains.ranked", 2 * SMALL),
        ("RANKED_CHAINS", linked_junk, "_policy._strangers.chains.steady", 2 * SMALL),
        ("SUCCESSORS", successors, "_policy._strangers._successors.waiting.heap", SMALL),
        ("URGENT_QUEUE", alarming_junk, "_policy._strangers._alarming", SMALL),
        ("URGENT_QUEUE", alarms, "_policy._urgency.claims.heap", SMALL),
        ("URGENT_QUEUE", far_alarms, "_policy._urgency.farther.heap", SMALL),
        ("URGENT_QUEUE", ghosts, "_policy._urgency.suspected.heap", SMALL),
        ("SUSPECTED_QUEUE", ghosts, "_policy._suspected.heap", SMALL),
        ("KNOWN_QUEUE", alarms, "_policy._timely.entries", SMALL),
        ("HINT_LISTS", alarms, "_policy._naming.mentions", SMALL),
        (None, alarms, "_policy._timely._leads", MAX_LEADS),
        (None, rumors, "_policy._strangers._rumored", RUMORS),
    ],
)
def test_it_fills_and_stays_within_its_bound(bound, fill, path, most, monkeypatch):
    if bound:
        monkeypatch.setattr(bounds, bound, SMALL)
    fill(me := Listener("triage", spot_share=0))
    assert most // 2 <= len(attrgetter(path)(me.receiver)) <= most

"""Cars that we hear only through an outsider, and a lonely car's search for a newcomer."""

from random import Random
from statistics import fmean

import pytest

from obud.base.units import MS
from obud.lab.attacks.base import DENM, Kit
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.protocol.constants import SLOT
from obud.protocol.events import Found
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN, Status, displaced
from tests.lonely import discoveries
from tests.support.air import START, Car, ForecastingCar, Listener, forger, masquerade

HERE = Status(59, 18, 0, 0)


def east(metres, speed_mps=20, heading_deg=None):
    return Status(*displaced(HERE[:2], metres, 0), speed_mps, heading_deg)


def passing(slot, speed_mps=20, place=90):
    """It drives north, and is due east of us in the last slot."""
    return east(place, 20, 0).after((slot - 25) / 10)._replace(speed_mps=speed_mps)


def checks_until(me, beacon, delay=MS):
    me.hear(beacon, max(delay, me.now - beacon.time))
    for checks in range(1, 100):
        me.verify(1)
        if me.route(beacon):
            return checks
    return None


@pytest.mark.parametrize("policy", ["triage", "signed-only"])
@pytest.mark.parametrize("here", [HERE, UNKNOWN])
@pytest.mark.parametrize("lag", [MS, 100 * MS])
@pytest.mark.parametrize("relayed", [0, 0.05, 0.4])
def test_ghosts_delay_no_real_stop_even_if_they_seem_near(policy, here, lag, relayed):
    me, rng = Listener(policy), Random(1)
    ghosts, real = [Car(n, lifetime_s=5) for n in range(30)], Car("real")
    for car in (*ghosts, real):
        me.hear(car.beacon(0, status=passing(0) if car is real else passing(0, place=10)))
    me.verify()
    for slot in range(1, 26):
        me.receiver.tick(me.now, here)
        for ghost in ghosts:
            true = ghost.beacon(slot, status=passing(slot, place=10))
            relay = rng.random() < relayed and slot < 25
            me.hear(true if relay else masquerade(true, status=true.status, payload=DENM))
        if slot < 25:
            true = real.beacon(slot, status=passing(slot))
            # The outsider fails its lost slots too.
            me.hear(true if slot % 4 else masquerade(true, payload=DENM), lag)
            me.verify(25)
    assert checks_until(me, real.beacon(25, status=passing(25, 19.2)), lag) <= (
        5 if relayed == 0.4 else 2
    )


def test_ghosts_calm_forgeries_soon_get_next_to_no_checks():
    me, ghosts, real = Listener("triage"), [*map(Car, range(20))], [*map(Car, "abcdefghij")]
    me.meet(*ghosts, *real)
    for slot in range(1, 12):
        for car in (*real, *ghosts):
            me.hear(masquerade(car.beacon(slot)) if car in ghosts else car.beacon(slot))
        me.jobs.clear()
        me.verify(10)
    assert sum(job.beacon.signed() for job in me.jobs) >= 9


@pytest.mark.parametrize(("slot", "first"), [(30, True), (34, False)])
def test_a_position_is_carried_forward_for_only_32_slots(slot, first):
    me, far, others = Listener("triage", spot_share=0), Car("far"), [*map(Car, range(5))]
    me.hear(far.beacon(0, status=east(200, 50, 270)))
    me.meet(*others)
    me.hear(masquerade(far.beacon(20)), 150 * MS)  # It keeps the chain within reach.
    for car in others:
        me.hear(car.beacon(20))
    me.verify()
    me.receiver.tick(me.now, HERE)
    claim = far.beacon(slot, payload=DENM)
    me.hear(claim, 150 * MS)
    for car in others:
        me.hear(car.beacon(slot + 2))
    assert bool(me.receiver._policy._urgency.claims.heap) == first


def test_with_no_fix_those_in_the_middle_of_our_neighbors_go_first():
    me, places = Listener("triage", spot_share=0), (-190, -10, 0, 10, 190)
    cars = [Car(each) for each in places]
    for car, place in zip(cars, places, strict=True):
        me.hear(car.beacon(0, status=east(place)))
    me.verify()
    me.receiver.tick(me.now)
    beacons = [cars[n].beacon(1, status=east(places[n], 19.2)) for n in (4, 2)]
    calm = cars[1].beacon(1, status=east(-10))
    for beacon in (*beacons, calm):
        me.hear(beacon)
    me.jobs.clear()
    me.verify()
    assert [job.beacon.raw for job in me.jobs] == [beacons[1].raw, beacons[0].raw, calm.raw]


def test_of_two_calm_beacons_that_broke_their_forecasts_the_nearer_goes_first():
    in_turn = sorted(map(ForecastingCar, range(8)), key=lambda car: car.time(0))
    me, cars = Listener("triage", spot_share=0), {20: in_turn[3], 280: in_turn[4]}
    for place, car in cars.items():
        me.hear(car.beacon(0, east(place)))
    me.verify()
    me.receiver.tick(me.now, HERE)
    near, far = (car.beacon(1, east(place + 3)) for place, car in cars.items())
    for beacon in (near, far):
        me.receiver.receive(beacon.raw, beacon.time + MS)
    assert 0 < far.time - near.time < SLOT // 2
    assert me.receiver.next_job(max(near.time, far.time) + MS, 0).beacon.raw == near.raw


def test_with_no_macs_a_stop_is_seen_after_beacons_that_were_never_checked():
    me, cars = Listener("triage", spot_share=0), [*map(Car, range(8))]
    for car in cars:
        me.hear(car.beacon(0, status=east(5)))
    me.verify()
    for slot in range(1, 12):
        for car in cars[slot // 11 :]:
            me.hear(car.beacon(slot, status=east(5)), 100 * MS)
    stop = cars[0].beacon(11, status=east(5, 19.2))
    me.hear(stop, 100 * MS)
    assert me.receiver.next_job(me.now + 2 * SLOT, 0).beacon.raw == stop.raw


def test_a_near_strangers_stop_goes_before_other_strangers():
    me, car = Listener("triage"), Car("a")
    me.receiver.tick(me.now, HERE)
    me.hear(car.beacon(0, status=east(50)))
    me.hear(stop := car.beacon(1, status=east(50, 19.2)))
    for other in map(Car, range(5)):
        for slot in range(4):
            me.hear(other.beacon(slot))
    me.verify(2)
    assert me.route(stop) == "signature"


@pytest.mark.parametrize(
    ("step", "delay", "steady"), [(1, MS, True), (2, MS, True), (4, MS, False), (1, SLOT, False)]
)
def test_only_a_stranger_that_is_heard_steadily_goes_before_neighbors(step, delay, steady):
    me, cars, stranger = Listener("triage", spot_share=0), [*map(Car, range(20))], Car("s")
    me.meet(*cars)
    me.receiver.receive(forger().random_forgery(me.now), me.now)
    me.verify(1)  # So that the verifier has not just rested.
    for slot in range(0, 6 * step, step):
        me.hear(stranger.beacon(slot), delay)
    for car in cars:
        me.hear(car.beacon(6 * step + 1))
    me.verify(2)
    assert (me.receiver.snapshot().neighbors == 21) == steady


@pytest.mark.parametrize(
    ("attack", "life", "lag"),
    [("linked", 5, 0), ("linked", 5, SLOT), ("linked-stolen", 5, 0), ("linked-stolen", 300, 0)],
)
def test_a_lonely_car_finds_a_slow_newcomer_within_two_seconds(attack, life, lag):
    assert fmean(discoveries(attack, life, 3, 4, lag)) <= 2


def test_a_refuted_chain_never_comes_back():
    me, victim = Listener("triage"), Car("v")
    attacker = OUTSIDERS["linked-stolen"](Kit(Random(1), life=400))
    attacker.overhear(victim.beacon(0), START)
    for slot in range(400):
        me.hear(Beacon(attacker.forge(victim.time(slot))))
        me.verify(2 * (slot > 0))
        me.receiver.tick(me.now)
    assert len(me.jobs) == 3


def test_a_forged_proof_does_not_hide_a_sender_whose_keys_come_early():
    me, car = Listener("triage"), Car("fast")
    beacons = [car.beacon(slot) for slot in range(6)]
    me.hear(masquerade(beacons[0], mac_key=beacons[1].key))
    me.hear(masquerade(beacons[1]))
    me.verify(2)
    for beacon in beacons[2:]:
        me.hear(beacon, -40 * MS)
        for seed in range(20):
            me.receiver.receive(forger(seed).random_forgery(me.now), me.now)
    me.verify(1)
    assert me.events(Found)


def test_nothing_that_failed_is_remembered_across_a_change_of_our_pseudonym():
    """Or an outsider could tag us, and read the tag from where our checks go."""
    marked, clean = Listener("triage"), Listener("triage")
    attacker = OUTSIDERS["linked-stolen"](Kit(Random(1), life=100))
    attacker.overhear(Car("v").beacon(0), START)
    tags = [Beacon(forger(seed).random_forgery(START)) for seed in range(40)]
    chain = [Beacon(attacker.forge(START + slot * SLOT)) for slot in range(6)]
    for beacon in (*tags, *chain[:3]):
        marked.hear(beacon)
    marked.verify()
    assert marked.hear(tags[0]) == "bad_certificate"
    orders = []
    for me in (marked, clean):
        me.receiver.forget_failures()
        me.meet(neighbor := Car("n"))
        me.jobs.clear()
        for beacon in (*tags[:5], *chain[3:], neighbor.beacon(5, tags[5:6])):
            me.hear(beacon)
        me.verify()
        orders.append([job.beacon.raw for job in me.jobs if job.authority is None])
        orders.append(sum(job.beacon.raw in {t.raw for t in tags} for job in me.jobs))
    assert orders[:2] == orders[2:] and orders[1] == 5

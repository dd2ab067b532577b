"""Senders whose clocks are out of step, and an outsider who forges with their early keys."""

from collections import Counter
from itertools import pairwise
from random import Random

import pytest

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import DENM, wrong_signature
from obud.protocol import bounds
from obud.protocol.constants import COARSE_CLOCK, SLOT
from obud.protocol.events import Accepted, Distrusted, Retracted
from obud.protocol.policies import POLICIES
from obud.protocol.receiving.parts.mac_gate import UNJUDGED_DELAY
from tests.support.air import Car, ForecastingCar, Listener, count_hashes, forger, masquerade


def flood(me, count, ahead=0):
    attacker = forger()
    for _ in range(count):
        me.receiver.receive(attacker.random_forgery(me.now + ahead), me.now)


def delay_attack(me, beacons):
    """Plays a fast sender's beacons as if it were in step, with a forgery for the second."""
    first, replaced, disclosing = beacons
    me.hear(first)
    me.verify(2)
    me.hear(forgery := masquerade(replaced, mac_key=disclosing.key))
    me.hear(disclosing)
    return forgery


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("offset_ms", [-700, -80, 0, 45, 700])
def test_every_sender_within_max_age_is_heard(policy, offset_ms):
    car, me = Car("a"), Listener(policy)
    for slot in range(20):
        me.hear(car.beacon(slot), MS - offset_ms * MS)
        me.verify()
    [neighbor] = me.receiver._neighbors.values()
    assert sum(me.receiver.snapshot().accepted.values()) == 20 and neighbor.mac_open() == (
        offset_ms == 0
    )


def test_the_delay_attack_works_if_no_early_key_ever_reaches_us():
    car, me = Car("a"), Listener()
    forgery = delay_attack(me, [car.beacon(slot) for slot in range(3)])
    assert me.route(forgery) == "mac"
    me.hear(car.beacon(9), -700 * MS)
    me.verify()
    assert [event.beacon.raw for event in me.events(Retracted)] == [forgery.raw]
    me.receiver.tick(me.now + 2 * SECOND)
    assert not me.events(Distrusted)


@pytest.mark.parametrize("ahead_slots", [3, 7, 25, 300])
@pytest.mark.parametrize("fate", ["waits", "pushed out", "among junk"])
def test_one_early_key_from_a_stranger_closes_its_route(ahead_slots, fate):
    car, me = Car("a"), Listener()
    beacons = [car.beacon(slot) for slot in range(3)]
    me.hear(car.beacon(ahead_slots), -ahead_slots * SLOT)
    if fate == "pushed out":
        flood(me, bounds.STRANGER_QUEUE)
    if fate == "among junk":
        flood(me, 5000, ahead=500 * MS)
    me.receiver._queues.expire(me.now + 1 if fate != "waits" else 0)
    assert me.route(delay_attack(me, beacons)) is None


def test_a_fast_neighbor_closes_only_its_own_route():
    fast, good, me = Car("fast"), Car("good"), Listener()
    me.meet(fast, good)
    me.hear(fast.beacon(5), -300 * MS)
    slow_to_come = [fast.beacon(6), good.beacon(6)]
    for beacon in (*slow_to_come, fast.beacon(7), good.beacon(7)):
        me.hear(beacon)
    assert [me.route(beacon) for beacon in slow_to_come] == [None, "mac"]


def test_a_closed_route_outlasts_its_neighbors_record(monkeypatch):
    monkeypatch.setattr(bounds, "NEIGHBORS", 1)
    fast, other, me = Car("fast"), Car("other"), Listener()
    beacons = [fast.beacon(slot) for slot in range(8)]
    me.hear(beacons[0])
    me.verify()
    me.hear(beacons[7], -600 * MS)
    me.receiver._queues.expire(me.now + SECOND)
    me.hear(other.beacon(2))
    me.verify()
    assert me.route(delay_attack(me, beacons[4:7])) is None and me.route(beacons[4])


def test_a_forgotten_neighbor_is_not_blamed_for_what_its_early_key_would_excuse(monkeypatch):
    monkeypatch.setattr(bounds, "NEIGHBORS", 1)
    fast, me = Car("fast"), Listener()
    forgery = delay_attack(me, [fast.beacon(slot) for slot in range(3)])
    me.receiver.demand(forgery.pseudonym, forgery.time)
    me.verify()
    me.hear(Car("other").beacon(3))
    me.verify()
    me.hear(fast.beacon(9), -500 * MS)
    me.receiver.tick(me.now + 2 * SECOND)
    assert me.events(Retracted) and not me.events(Distrusted)


def junk(me, car, count, ahead, certificate=None):
    """Early datagrams in a car's name and slots, with made-up keys."""
    attacker, time = forger(me.now), me.now + ahead + (car.time(0) - me.now - ahead) % SLOT
    for _ in range(count):
        me.receiver.receive(attacker.forgery(time, car.certificate.raw), me.now)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("ahead_s", [0.1, 4, 20, 45, 30 * 86_400])
def test_early_junk_does_not_close_an_honest_route_for_a_moment(known, ahead_s):
    car, me = Car("a"), Listener("triage")
    if known:
        me.meet(car)
    junk(me, car, 500, round(ahead_s * SECOND))
    flood(me, 2100, round(ahead_s * SECOND))
    me.hear(car.beacon(1))
    me.verify()
    me.hear(beacon := car.beacon(2))
    me.hear(car.beacon(3))
    assert me.route(beacon) == "mac"


@pytest.mark.parametrize("policy", ["triage", "paper"])
@pytest.mark.parametrize("ahead_s", [4, 20])
@pytest.mark.parametrize("jumps", [True, False], ids=["after a jump", "from the start"])
def test_a_channel_of_junk_cannot_hide_one_early_key(policy, ahead_s, jumps):
    """The outsider has all of the sender's beacons, and we get a single one that is early."""
    car, me, lead = Car("a"), Listener(policy), ahead_s * 10
    beacons = [car.beacon(slot) for slot in range(lead + 12)]
    if jumps:
        me.hear(beacons[0])
        me.verify()
    for slot in range(1, 11):
        me.now = car.time(slot)
        junk(me, car, 140, 20 * SECOND)
        if slot == 10:
            me.hear(beacons[slot + lead], -ahead_s * SECOND)
    for slot in range(11, 30):
        me.now = car.time(slot)
        junk(me, car, 140, 20 * SECOND)
        me.hear(masquerade(beacons[slot], mac_key=beacons[slot + 1].key))
        if slot % 4 == 0:
            me.hear(beacons[slot], 2 * MS)
            me.verify()
        me.receiver.tick(me.now)
    me.receiver.tick(me.now + 2 * UNJUDGED_DELAY)
    accepted = {event.beacon.raw for event in me.events(Accepted)}
    assert accepted and accepted <= {beacon.raw for beacon in beacons}
    assert not me.events((Distrusted, Retracted))


def test_an_early_key_is_remembered_for_the_life_of_a_pseudonym():
    car, me = Car("a", lifetime_s=300), Listener()
    me.hear(car.beacon(180), -18 * SECOND)
    beacons = [car.beacon(slot) for slot in range(2900, 2903)]
    me.receiver.tick(beacons[0].time)
    assert me.route(delay_attack(me, beacons)) is None


def test_nobody_is_blamed_while_a_key_in_their_name_is_unjudged():
    liar, me = Car("liar", lifetime_s=300), Listener()
    me.meet(liar)
    liar.sender.sign = lambda _: wrong_signature(forger().rng)
    for slot in (1, 2):
        me.hear(liar.beacon(slot))
        me.verify()
    junk(me, liar, 1, 100 * SECOND)
    me.receiver.tick(me.now + UNJUDGED_DELAY - SLOT)
    assert not me.events(Distrusted)
    me.receiver.tick(me.now + UNJUDGED_DELAY)
    assert me.events(Distrusted)


def test_early_junk_beyond_a_channel_costs_no_more_hashes(monkeypatch):
    car, me = Car("a"), Listener()
    me.meet(car)
    hashes = count_hashes(monkeypatch)
    junk(me, car, 3000, 20 * SECOND)
    junk(me, car, 3000, 50 * SECOND)
    assert 300_000 < len(hashes) < 365_000


def test_a_key_that_we_hold_opens_no_mac_after_our_clock_went_back():
    car, me = Car("a"), Listener()
    beacons = [car.beacon(slot) for slot in range(60)]
    me.hear(beacons[59])
    me.verify()
    me.receiver.start_clock(me.now - 6 * SECOND)
    me.hear(forgery := masquerade(beacons[10], mac_key=beacons[11].key))
    me.hear(beacons[12])
    me.verify()
    assert me.route(beacons[12]) == "signature" and me.route(forgery) is None


def air_of(rng, car, offset, loss):
    """A sender that may jump ahead once, and an outsider who repeats and forges in our time."""
    jump_at, jump = rng.randrange(10, 30), rng.choice([0, 0, 2 * SLOT])
    sent, air, slot = [], [], 0
    while slot < 40:
        if stepped := slot == jump_at:
            offset, slot = offset + jump, slot + jump // SLOT
        sent.append(beacon := car.beacon(slot, vouching=sent[-1:]))
        left = beacon.time - offset
        # The scheme's one assumption: that the outsider is not the first to show us the new clock.
        if slot == 0 or stepped or rng.random() >= loss:
            air.append((left + MS, beacon.raw))
        air.append((max(left, beacon.time) + rng.choice([2, 30, 70, 900]) * MS, beacon.raw))
        for back in (1, 2, 3):
            time = beacon.time - back * SLOT
            terms = (time, beacon.certificate, beacon.key_at(time))
            forgery = forger(rng.random()).forgery(*terms, mac_key=beacon.key_at(time + SLOT))
            air.append((max(left + 2 * MS, time), forgery))
        slot += 1
    return sent, air


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(10))
def test_offsets_steps_loss_and_replays_give_an_outsider_nothing(policy, seed):
    rng, sent, air = Random(seed), [], []
    for number in range(4):
        offset = rng.choice([-700, -200, 0, 20, 45, 110, 300, 700]) * MS
        its, on_air = air_of(rng, Car(number, lifetime_s=5), offset, rng.choice([0, 0.3, 0.7]))
        sent, air = sent + its, air + on_air
    me, speed, job = Listener(policy), rng.choice([0.1, 0.3, 1]), None
    receiver, step_at, behind = me.receiver, rng.randrange(len(air)), 0
    for number, (time, datagram) in enumerate(sorted(air)):
        if number == step_at:
            behind = rng.choice([-200 * MS, 0])
            receiver.start_clock(time - behind)
        now = time - behind
        receiver.receive(datagram, now)
        if rng.random() < speed:
            if job:
                receiver.finish(job, job.run(), now)
            job = receiver.next_job(now, now + SLOT)
        if number % 10 == 0:
            receiver.tick(now)
    delivered = Counter(event.beacon.raw for event in me.events(Accepted))
    assert delivered and set(delivered.values()) == {1}
    assert set(delivered) <= {beacon.raw for beacon in sent}
    assert not me.events((Distrusted, Retracted)) and me.balanced()


def test_remembered_keys_are_bounded_and_expire(monkeypatch):
    monkeypatch.setattr(bounds, "EARLY_KEYS", 100)
    me = Listener()
    remembered = me.receiver._early.remembered
    for _ in range(10):
        me.now += SLOT
        flood(me, 40, 2 * SECOND)
        assert 0 < sum(map(len, remembered.values())) <= 100 * 10
    me.receiver.tick(me.now + 301 * SECOND)
    assert not remembered


def unheard_and_ahead(me, car):
    """It is 40 ms ahead and out of range. An outsider relays one beacon, and forges the rest."""
    beacons = [car.beacon(slot) for slot in range(12)]
    me.hear(beacons[0])
    me.verify()
    for true, disclosing in pairwise(beacons[1:]):
        me.hear(masquerade(true, mac_key=disclosing.key, payload=DENM), 61 * MS)
    accepted = len(me.events(Accepted)) - 1
    me.receiver.demand(true.pseudonym, me.events(Accepted)[-1].beacon.time)
    me.verify()
    me.receiver.tick(me.now + 2 * SECOND)
    return accepted, len(me.events(Distrusted))


@pytest.mark.parametrize("policy", ["triage", "paper", "tesla-fcfs"])
@pytest.mark.parametrize("coarse", ["theirs", "ours", None])
def test_no_mac_counts_if_either_clock_is_known_to_be_coarse(policy, coarse):
    me, them = Listener(policy), Listener(policy)
    me.receiver.set_coarse_clock(coarse == "ours")
    them.receiver.set_coarse_clock(coarse == "theirs")
    harm = unheard_and_ahead(me, ForecastingCar("a", them.receiver.take_hints))
    assert harm == ((0, 0) if coarse else (9, 1))


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("hints", [0, 4, 8])
def test_the_notice_of_a_coarse_clock_takes_a_hints_place_while_it_lasts(policy, hints):
    me = Listener(policy, hints=hints)
    me.meet(*map(Car, range(9)))
    usual = me.receiver.take_hints(me.now, 0)
    me.receiver.set_coarse_clock(True)
    assert me.receiver.take_hints(me.now, 0) == [COARSE_CLOCK, *usual[:-1]]
    me.receiver.set_coarse_clock(False)
    assert me.receiver.take_hints(me.now, 0) == usual


def test_only_a_signed_notice_closes_a_route_and_signed_seals_still_count():
    me, hints = Listener("triage"), []
    me.meet(car := ForecastingCar("a", lambda *_: hints))
    me.hear(masquerade(car.beacon(1), hints=[COARSE_CLOCK]))
    me.hear(car.beacon(2))
    me.verify()
    assert me.receiver.snapshot().mac_closed == 0
    hints.append(COARSE_CLOCK)
    me.hear(car.beacon(9))
    me.verify()
    me.hear(sealed := car.beacon(10))
    assert me.receiver.snapshot().mac_closed == 1 and me.route(sealed) == "mac"


@pytest.mark.parametrize(("since_ms", "route"), [(299, None), (300, "mac")])
def test_after_a_start_no_mac_counts_until_a_fast_sender_could_show(since_ms, route):
    me, car = Listener("tesla-only"), Car("a")
    me.meet(car)
    me.receiver.start_clock(car.time(5) + MS - since_ms * MS)
    me.hear(beacon := car.beacon(5))
    me.hear(car.beacon(6))
    assert me.route(beacon) == route


@pytest.mark.parametrize("known", [0, 3, 300])
def test_what_a_crash_made_us_assume_goes_back_with_the_clock(known):
    car = Car("a")
    me = Listener("triage", horizon=car.time(known))
    me.receiver.assume_delivered(car.time(305))
    me.receiver.start_clock(car.time(305))
    me.receiver.start_clock(car.time(2))
    for slot in range(1, 7):
        me.hear(car.beacon(slot), 3 * SLOT)
        me.verify()
    first = max(known, 2) + 1
    assert [e.beacon.time for e in me.events(Accepted)] == [*map(car.time, range(first, 7))]
    assert me.receiver.snapshot().refused_though_signed[0] > 0 and me.receiver.horizon < car.time(
        305
    )

"""Senders whose clocks are out of step, and an outsider who forges with their early keys."""

from collections import Counter
from random import Random

import pytest

from obud.protocol import bounds
from obud.protocol.constants import MS, SECOND, SLOT
from obud.protocol.events import Accepted, Distrusted, Retracted
from obud.protocol.policies import POLICIES
from obud.protocol.receiving.early_keys import PROBATION
from tests.support.air import Car, Listener, forger, masquerade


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
    [neighbor] = me.receiver.neighbors.values()
    assert sum(me.receiver.accepted.values()) == 20 and neighbor.mac_open() == (offset_ms == 0)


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
@pytest.mark.parametrize("fate", ["waits", "pushed out", "forgotten"])
def test_one_early_key_from_a_stranger_closes_its_route(ahead_slots, fate):
    car, me = Car("a"), Listener()
    beacons = [car.beacon(slot) for slot in range(3)]
    me.hear(car.beacon(ahead_slots), -ahead_slots * SLOT)
    if fate == "pushed out":
        flood(me, bounds.STRANGER_QUEUE)
    if fate == "forgotten":
        flood(me, bounds.EARLY_CERTIFICATES, ahead=500 * MS)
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


@pytest.mark.parametrize("known", [True, False])
def test_forged_early_keys_do_not_close_an_honest_route_for_good(known):
    car, me = Car("a"), Listener()
    if known:
        me.meet(car)
    for slot in range(5, 15):
        me.receiver.receive(forger(slot).forgery(car.time(slot), car.certificate.raw), car.time(0))
    me.hear(car.beacon(1))
    me.verify()
    later = 2 if known else 3 + PROBATION // SLOT
    me.hear(car.beacon(later))
    me.hear(beacon := car.beacon(later + 1))
    me.hear(car.beacon(later + 2))
    assert me.route(beacon) == "mac"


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
                receiver.checks.finish(job, job.run(), now)
            job = receiver.checks.next_job(now, now + SLOT)
        if number % 10 == 0:
            receiver.tick(now)
    delivered = Counter(event.beacon.raw for event in me.events(Accepted))
    assert delivered and set(delivered.values()) == {1}
    assert set(delivered) <= {beacon.raw for beacon in sent}
    assert not me.events((Distrusted, Retracted)) and me.balanced()

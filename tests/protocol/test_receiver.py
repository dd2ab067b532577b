from random import Random

import pytest
from nacl.signing import SigningKey

from obud.base.units import MS, SECOND
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.events import Found, Lost
from obud.protocol.policies import POLICIES
from obud.protocol.receiver import Receiver
from obud.protocol.rules import Rules
from obud.protocol.wire.beacon import Beacon
from tests.support.air import (
    PUBLIC_KEY,
    START,
    Car,
    Listener,
    count_hashes,
    forger,
    masquerade,
    with_altered_mac,
)


@pytest.fixture
def a():
    return Car("a")


@pytest.fixture
def b():
    return Car("b")


@pytest.fixture
def me(a, b):
    listener = Listener()
    listener.meet(a, b)
    listener.jobs.clear()
    return listener


def test_a_stranger_costs_two_checks_and_a_neighbor_one(a):
    me = Listener()
    me.meet(a)
    assert [job.authority is not None for job in me.jobs] == [True, False]
    me.hear(second := a.beacon(1))
    me.verify()
    assert len(me.jobs) == 3 and me.route(second) == "signature"
    assert [found.pseudonym for found in me.events(Found)] == [a.certificate.pseudonym]


def test_the_papers_example_of_cooperative_verification(a, b, me):
    stranger = Car("c")
    me.hear(known := b.beacon(1))
    me.hear(new := stranger.beacon(1))
    me.hear(earlier := a.beacon(2))
    me.hear(chosen := a.beacon(3, vouching=[known, new]))
    me.verify(1)
    assert [me.route(x) for x in (earlier, chosen, known, new)] == [
        "mac",
        "signature",
        "hint",
        None,
    ]
    me.hear(b.beacon(5))
    me.verify(2)
    assert me.route(new) == "signature"


def test_hints_of_a_beacon_accepted_by_mac_order_but_never_accept(a, b, me):
    me.hear(known := b.beacon(1))
    me.hear(new := Car("c").beacon(1))
    me.hear(a.beacon(2, vouching=[known, new]))
    me.hear(a.beacon(3))
    assert me.route(known) is None
    me.verify(2)
    assert me.route(new) == "signature"


def test_one_signature_opens_all_that_a_stranger_sent_before(a):
    me = Listener()
    beacons = [a.beacon(slot) for slot in (0, 1, 5, 60)]
    for beacon in beacons:
        me.hear(beacon)
    me.verify(2)
    assert [me.route(beacon) for beacon in beacons] == ["mac", "mac", "mac", "signature"]
    assert me.events(Found)[0].first_heard == beacons[0].time + MS


@pytest.mark.parametrize(("delay", "route"), [(75 * MS - 1, "mac"), (75 * MS, None)])
def test_the_exact_boundary_of_the_safety_condition(a, me, delay, route):
    me.hear(beacon := a.beacon(1), delay)
    me.hear(a.beacon(2))
    assert me.route(beacon) == route


def test_a_late_beacon_is_still_accepted_by_signature_or_hint(a, b, me):
    me.hear(first := a.beacon(1), 90 * MS)
    me.hear(second := a.beacon(2), 90 * MS)
    me.hear(b.beacon(4, vouching=[second]))
    me.verify()
    assert (me.route(first), me.route(second)) == ("signature", "hint")


def test_a_mac_made_with_a_disclosed_key_is_worthless_even_if_our_clock_lags(a, me):
    lost, disclosing = a.beacon(1), a.beacon(2)
    me.hear(disclosing)
    me.hear(forgery := masquerade(lost, mac_key=disclosing.key), delay=MS)
    assert forgery.mac_fits(disclosing)
    me.hear(a.beacon(3))
    me.verify()
    assert me.route(forgery) is None and me.dropped == {"bad_signature": 1}


@pytest.mark.parametrize(
    ("delay", "reason"),
    [(-SECOND - 1, "future"), (-SECOND, None), (SECOND, None), (SECOND + 1, "stale")],
)
def test_the_limits_of_time(a, delay, reason):
    assert Listener().hear(a.beacon(0), delay) == reason


def test_what_needs_no_check_to_refuse(a, me):
    foreign = Car("x", authority=SigningKey(bytes(32)))
    assert me.hear(foreign.beacon(0)) == "foreign_issuer"
    assert (
        me.hear(Beacon(forger().forgery(START + 60 * SECOND, a.certificate.raw)))
        == "outside_validity"
    )
    assert me.hear(Beacon(forger().forgery(a.time(1), a.certificate.raw))) == "bad_key"
    genuine = a.beacon(1)
    assert (
        me.hear(Beacon(forger().forgery(genuine.time + 1, genuine.certificate, genuine.key)))
        == "bad_key"
    )
    myself = Receiver(PUBLIC_KEY, Rules(), Random(0), own={a.certificate.raw})
    assert myself.receive(genuine.raw, genuine.time) == "own"


@pytest.mark.parametrize("silence", [bounds.MAX_WALK, bounds.MAX_WALK + 1, 500])
def test_a_long_silence_needs_a_signature_not_a_long_walk(a, me, silence, monkeypatch):
    first, second = a.beacon(silence), a.beacon(silence + 1)
    hashes = count_hashes(monkeypatch)
    me.hear(first)
    assert len(hashes) == (silence if silence <= bounds.MAX_WALK else 0)
    me.hear(second)
    me.verify()
    assert len(me.jobs) == 1 and me.route(first) == "mac"


@pytest.mark.parametrize("policy", POLICIES)
def test_a_slot_is_delivered_once(a, policy):
    me = Listener(policy)
    beacon = a.beacon(0)
    for _ in range(2):
        for copy in (beacon, with_altered_mac(beacon), beacon):
            me.hear(copy)
        me.verify()
    assert sum(me.receiver.snapshot().accepted.values()) == 1 and me.dropped == {"duplicate": 5}


def test_a_replay_after_our_clock_steps_back_is_not_delivered_again(a, me):
    old = a.beacon(1)
    for beacon in (old, a.beacon(400)):
        me.hear(beacon)
        me.verify()
    me.receiver.start_clock(me.now)
    me.hear(old)
    me.verify()
    assert me.dropped == {"duplicate": 1}


def test_forgeries_that_come_first_do_not_block_the_genuine_beacon(a, me):
    genuine = a.beacon(1)
    me.hear(with_altered_mac(genuine))
    for seed in range(bounds.RIVAL_QUEUE + 10):
        me.hear(masquerade(genuine, seed))
    me.hear(genuine)
    me.hear(a.beacon(2))
    assert me.route(genuine) == "mac" and me.queued == 1 and me.balanced()


@pytest.mark.parametrize("policy", POLICIES)
def test_a_failed_forgery_is_not_held_against_the_stranger_it_names(a, policy):
    me, genuine = Listener(policy), a.beacon(0)
    me.hear(masquerade(genuine))
    me.verify()
    me.hear(genuine)
    me.verify()
    assert me.route(genuine) == "signature" and len(me.jobs) == 3


def test_a_failed_certificate_is_checked_once():
    me, attacker = Listener(), forger()
    certificate = attacker.false_certificate(START)
    for _ in range(2):
        for slot in range(3):
            me.hear(Beacon(attacker.forgery(START + slot * SLOT, certificate)))
        me.verify()
    assert len(me.jobs) == 1 and me.dropped == {"bad_certificate": 6}


def test_a_flood_is_bounded_and_pushes_out_no_neighbor(a, me):
    me.hear(waiting := a.beacon(1))
    attacker = forger()
    for _ in range(bounds.STRANGER_QUEUE + 50):
        me.receiver.receive(attacker.random_forgery(me.now), me.now)
    assert me.dropped == {"overflow": 50}
    me.hear(a.beacon(2))
    assert me.route(waiting) == "mac"
    me.receiver.tick(me.now + 21 * SECOND)
    assert me.queued == 0 and me.balanced()
    assert not me.receiver._queues.by_digest and not me.receiver._queues.by_certificate


def test_the_neighbor_table_is_bounded(monkeypatch):
    monkeypatch.setattr(bounds, "NEIGHBORS", 3)
    me = Listener()
    me.meet(*(Car(name) for name in "abcde"))
    assert len(me.receiver._neighbors) == 3 and len(me.events(Lost)) == 2


def test_a_silent_neighbor_is_lost_and_found_again(a, me):
    me.receiver.tick(me.now + 2 * SECOND)
    assert not me.events(Lost)
    me.receiver.tick(me.now + 4 * SECOND)
    assert len(me.events(Lost)) == 2
    me.hear(a.beacon(50))
    me.verify()
    assert len(me.events(Found)) == 3


def test_hints_name_only_signature_checked_beacons_and_none_from_before_a_change(a, me):
    me.hear(by_mac := a.beacon(2))
    me.hear(by_signature := a.beacon(3))
    me.verify()
    hints = me.receiver.take_hints(me.now, since=0)
    assert hints[0] == by_signature.digest and by_mac.digest not in hints
    assert me.receiver.take_hints(me.now, since=me.now + 1) == []


def test_only_one_check_is_out_at_a_time(a):
    me = Listener()
    for slot in range(2):
        me.hear(a.beacon(slot))
    job = me.receiver.next_job(me.now, 0)
    assert job and me.receiver.next_job(me.now, 0) is None and me.balanced()
    me.receiver.finish(job, True, me.now)
    with pytest.raises(ValueError):
        me.receiver.finish(job, True, me.now)


def test_a_pseudonym_that_a_later_list_leaves_out_is_heard_again(a):
    me = Listener()
    me.meet(a)
    me.receiver.revoke({a.certificate.pseudonym}, me.now)
    assert me.hear(a.beacon(1)) == "revoked"
    me.receiver.revoke((), me.now)
    assert me.hear(a.beacon(2)) is None

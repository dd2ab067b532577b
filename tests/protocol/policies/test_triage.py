from random import Random

from obud.base.units import MS
from obud.lab.attacks.base import Kit
from obud.lab.attacks.outsiders import Linked, LinkedStolen
from obud.protocol.constants import SLOT
from obud.protocol.policies import chains
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from tests.support.air import PUBLIC_KEY, START, Car, Listener, count_hashes, forger, masquerade


def acquainted(count):
    cars = sorted((Car(n, lifetime_s=20) for n in range(count)), key=lambda car: car.time(0))
    me = Listener("triage", spot_share=0)
    me.meet(*cars)
    me.jobs.clear()
    return me, cars


def flood(me, count):
    attacker = forger(me.now)
    for _ in range(count):
        me.receiver.receive(attacker.random_forgery(me.now), me.now)


def test_the_beacon_that_releases_the_most_goes_first():
    me, (a, b, c, d, e) = acquainted(5)
    first, second = a.beacon(1), b.beacon(1)
    beacons = [first, second, c.beacon(1, [first]), d.beacon(1, [first, second]), e.beacon(1)]
    for beacon in beacons:
        me.hear(beacon)
    me.verify(1)
    assert [me.route(beacon) for beacon in beacons] == ["hint", "hint", None, "signature", None]


def test_stuffed_hints_soon_stop_luring_the_verifier():
    me, (a, b, c, victim) = acquainted(4)
    lured = []
    for slot in range(1, 40):
        genuine = [car.beacon(slot) for car in (a, b, c)]
        lure = masquerade(victim.beacon(slot), hints=[beacon.digest for beacon in genuine])
        for beacon in (*genuine, lure):
            me.hear(beacon)
        me.verify(1)
        lured.append(me.jobs[-1].beacon.raw == lure.raw)
    assert lured[0] and not any(lured[15:])


def test_under_flood_neighbors_keep_nearly_all_of_the_verifier():
    me, cars = acquainted(10)
    flood(me, 500)
    me.verify(50)
    me.jobs.clear()
    for slot in range(1, 21):
        for car in cars:
            me.hear(car.beacon(slot))
        me.verify(10)
    assert 1 <= sum(job.authority is not None for job in me.jobs) <= 10


def test_a_stranger_whose_chain_links_up_goes_before_the_flood():
    me, stranger = Listener("triage"), Car("s")
    beacons = [stranger.beacon(0), stranger.beacon(9)]
    for beacon in beacons:
        me.hear(beacon)
        flood(me, 200)
    me.verify(2)
    assert me.route(beacons[0]) == "signature"


def test_a_key_copied_into_a_genuine_chain_does_not_discredit_it():
    me, stranger = Listener("triage"), Car("s")
    first, second = stranger.beacon(0), stranger.beacon(1)
    me.hear(masquerade(first))
    me.hear(masquerade(first, 1, mac_key=second.key), delay=SLOT)
    me.hear(first)
    me.hear(second)
    flood(me, 50)
    me.verify(2)
    assert me.route(first) == "signature" and "bad_chain" not in me.dropped


def test_a_refuted_chain_costs_no_more_checks_and_does_not_block_its_victim():
    me, victim = Listener("triage"), Car("v")
    attacker = LinkedStolen(Kit(Random(1), life=20))
    attacker.overhear(victim.beacon(0), START)
    for slot in range(20):
        me.hear(Beacon(attacker.forge(victim.time(slot))))
        me.verify(2 * (slot > 0))
    assert len(me.jobs) == 3 and me.dropped["bad_chain"] == 18
    me.hear(genuine := victim.beacon(20))
    me.verify()
    assert me.route(genuine) == "signature"


def test_the_search_for_links_has_a_budget(monkeypatch):
    me, attacker, certificate = Listener("triage"), forger(), Car("v").certificate.raw
    hashes = count_hashes(monkeypatch)
    for _ in range(1000):
        me.receiver.receive(
            attacker.forgery(START + 50 * SLOT, certificate), START + 50 * SLOT + MS
        )
    assert (
        len(hashes)
        <= 2 * chains.BEACONS_PER_TICK * chains.SHORT_REACH + chains.FRUITLESS_HASHES_PER_TICK
    )


def test_our_hints_favor_beacons_that_others_have_not_named():
    me, (a, b, c) = acquainted(3)
    me.hear(quiet := a.beacon(5), delay=b.time(5) - a.time(5))
    me.hear(named := b.beacon(5))
    me.verify()
    me.hear(c.beacon(5, [named]))
    assert me.receiver.take_hints(me.now, 0)[0] == quiet.digest


def test_a_stranger_is_still_found_among_more_linked_identities_than_can_be_followed(monkeypatch):
    monkeypatch.setattr(chains, "BEACONS_PER_TICK", 10)
    me, stranger = Listener("triage"), Car("s")
    attacker = Linked(Kit(Random(1), crypto.issuer_of(PUBLIC_KEY), life=3))
    for slot in range(80):
        me.hear(stranger.beacon(slot))
        for step in range(50):
            me.hear(Beacon(attacker.forge(stranger.time(slot) + step * 2 * MS)))
        me.verify(2)
        me.receiver.tick(me.now)
    assert sum(me.receiver.snapshot().accepted.values()) >= 79


def test_with_a_backlog_a_hint_finds_a_stranger_that_is_read_after_it():
    me, (friend,) = acquainted(1)
    newcomer = Car("new").beacon(1)
    me.receiver.catch_up(0, True)
    me.hear(friend.beacon(2, [newcomer]))
    me.verify()
    me.hear(newcomer)
    flood(me, 100)
    me.verify(2)
    assert me.route(newcomer) == "signature"


def test_a_flood_that_has_ended_leaves_newcomers_their_full_share():
    me, cars = acquainted(10)
    flood(me, 500)
    me.verify(100)
    for slot in range(100):
        me.receiver.tick(cars[0].time(slot))
    for car in cars:
        me.hear(car.beacon(100))
    me.hear(newcomer := Car("new").beacon(101))
    me.verify(2)
    assert me.route(newcomer) == "signature"

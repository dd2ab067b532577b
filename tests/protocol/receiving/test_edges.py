"""Rules of the receiver that only an odd order of events reaches, and the bounds on its lists."""

import pytest

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import DENM, wrong_signature
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.events import Accepted, Checked, Distrusted, Found, Lost, Retracted
from obud.protocol.receiving.audit import MAX_AWAITING_KEY
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status
from tests.support.air import Car, ForecastingCar, Listener, forger, masquerade, with_altered_mac


def among(*names, policy="paper", **rules):
    cars, me = [*map(Car, names)], Listener(policy, spot_share=0, **rules)
    me.meet(*cars)
    me.jobs.clear()
    return me, *cars


def check(me, beacon):
    """Have just this one checked, although others wait."""
    me.hear(beacon, max(me.now - beacon.time, MS))
    me.verify(1)
    assert me.jobs[-1].beacon.raw == beacon.raw


def record_of(me, car):
    return me.receiver._neighbors[car.certificate.raw]


# Admission and keys


@pytest.mark.parametrize(("early", "is_open"), [(25 * MS, True), (25 * MS + 1, False)])
def test_the_exact_boundary_of_an_early_key(early, is_open):
    me, car = among("a")
    me.hear(car.beacon(1), -early)
    me.verify()
    assert record_of(me, car).macs.open == is_open


def test_the_same_bytes_wait_only_once():
    me, beacon = Listener(), Car("a").beacon(0)
    assert [me.hear(beacon), me.hear(beacon), me.hear(with_altered_mac(beacon))] == [
        None,
        "duplicate",
        None,
    ]


def test_a_wrong_key_for_an_earlier_slot_is_dropped():
    me, car = among("a")
    lost = car.beacon(1)
    me.hear(car.beacon(2))
    assert me.hear(Beacon(forger().forgery(lost.time, lost.certificate)), 150 * MS) == "bad_key"
    assert me.dropped == {"bad_key": 1} and me.balanced()


def test_a_key_opens_only_its_own_slot_and_a_late_misfit_is_dropped():
    me, car = among("a")
    first, second = car.beacon(1), car.beacon(2)
    me.hear(first, 90 * MS)
    me.hear(masquerade(first), 95 * MS)
    me.hear(second)
    assert me.dropped == {"bad_mac": 1} and me.queued == 2


def test_a_rival_that_a_mac_has_accepted_is_not_judged_again():
    me, car = among("a")
    true = car.beacon(1)
    for beacon in (true, masquerade(true), masquerade(true, 1), car.beacon(2)):
        me.hear(beacon)
    assert me.route(true) == "mac" and me.dropped == {"duplicate": 2} and me.balanced()


def test_a_signature_on_an_old_beacon_opens_all_that_came_later():
    me, car = Listener("tesla-fcfs"), Car("a")
    beacons = [car.beacon(slot) for slot in (0, 1, 2, 34, 35, 80)]
    for beacon in (beacons[0], masquerade(beacons[0]), *beacons[1:]):
        me.hear(beacon)
    me.verify(2)
    assert [me.route(each) for each in beacons] == ["signature", *["mac"] * 3, None, None]
    assert me.receiver.snapshot().queued["strangers"] == 1 and me.dropped == {"duplicate": 1}


def test_a_signature_that_moves_the_anchor_opens_the_mac_before_it():
    """It waited as a stranger's, since the anchor was too far back when it came."""
    me, car = among("a")
    lagging, far = car.beacon(20), car.beacon(40)
    me.hear(far)
    me.receiver.receive(lagging.raw, lagging.time + MS)
    me.verify(1)
    assert (me.route(far), me.route(lagging)) == ("signature", "mac")


def test_an_early_key_is_found_even_after_a_long_silence():
    me, car = among("a")
    returning, early = car.beacon(60), car.beacon(70)
    me.hear(early, -900 * MS)
    me.receiver._queues.expire(me.now + 1)
    assert record_of(me, car).macs.open
    me.hear(returning, 150 * MS)
    me.verify()
    assert not record_of(me, car).macs.open


# Delivery


def test_nothing_older_than_the_limit_is_delivered_by_its_time_or_its_arrival():
    for delay, waited, backlog in [(600, 500, 0), (-600, 1100, 0), (1, 1, 1100)]:
        me, car = among("a", policy="triage")
        beacon = car.beacon(20)
        me.hear(beacon, delay * MS)
        me.now += waited * MS
        me.receiver.catch_up(me.now + backlog * MS, False)
        me.verify()
        assert me.dropped == {"too_late": 1}
        assert me.receiver.snapshot().refused_though_signed == (1, "too_late")


def test_a_late_beacon_is_compared_with_the_one_before_its_own_slot():
    me, car = among("a")
    first, stop, third = (car.beacon(n, status=Status(speed_mps=20 - n // 2)) for n in (1, 2, 3))
    for beacon in (first, third, stop):
        check(me, beacon)
    assert [each.urgent for each in me.events(Accepted)] == [False, False, True, True]


def test_the_count_of_forecasts_is_exact():
    me, car = Listener("triage"), ForecastingCar("a")
    me.meet(car)
    for slot in range(1, 6):
        me.hear(car.beacon(slot))
    assert me.receiver.snapshot().forecast == 5


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_silent_are_lost_and_their_beacons_are_kept_for_six_seconds(order):
    me, *cars = among("a", "b")
    talking, silent = cars[::order]
    for slot in range(1, 70):
        me.hear(talking.beacon(slot))
        me.receiver.tick(me.now)
        if slot in (25, 55):
            me.receiver.demand(silent.certificate.pseudonym, silent.time(0))
    [lost] = me.events(Lost)
    assert lost.pseudonym == silent.certificate.pseudonym
    assert 3 * SECOND < lost.at - silent.time(0) < 3.5 * SECOND
    with pytest.raises(LookupError, match="no such beacon"):
        me.receiver.demand(silent.certificate.pseudonym, silent.time(0))


@pytest.mark.parametrize(("ahead_s", "kept"), [(-100, True), (59, True), (61, False)])
def test_a_horizon_that_is_over_a_minute_ahead_is_dropped(ahead_s, kept):
    car = Car("a")
    me = Listener("paper", horizon=(horizon := car.time(0) + ahead_s * SECOND))
    me.receiver.start_clock(car.time(0))
    assert me.receiver.horizon == horizon * kept
    me.meet(car)
    assert bool(me.events(Accepted)) == (ahead_s != 59)


def test_a_beacon_that_a_hint_could_not_accept_is_not_audited_as_if_it_had():
    me, hinting, far = among("a", "b", policy="signed-only")
    me.hear(named := far.beacon(1))
    me.hear(hinting.beacon(3, [named]))
    me.verify()
    assert not record_of(me, far).awaiting_key and me.route(named) == "signature"


# Revocation


def test_a_revoked_stranger_costs_no_check_and_others_go_on():
    me, revoked, good = Listener(), Car("a"), Car("b")
    me.receiver.revoke({revoked.certificate.pseudonym}, me.now)
    me.meet(revoked, good)
    assert [job.beacon.certificate for job in me.jobs] == [good.certificate.raw] * 2
    assert len(me.events(Accepted)) == 1 and not me.receiver.snapshot().revoked_on_air
    me.hear(junk := Beacon(forger().random_forgery(me.now)))
    me.verify()
    me.hear(junk)
    me.hear(revoked.beacon(5))
    assert me.receiver.snapshot().revoked_on_air == {revoked.certificate.pseudonym: me.now}
    me.receiver.tick(me.now + 6 * SECOND)


def test_a_revoked_neighbor_is_lost_at_once_and_a_demand_for_it_is_still_answered():
    me, car = among("a")
    me.hear(beacon := car.beacon(1))
    me.hear(car.beacon(2))
    me.receiver.demand(beacon.pseudonym, beacon.time)
    me.receiver.revoke({beacon.pseudonym}, me.now)
    me.verify()
    assert me.events(Lost) == [Lost(beacon.pseudonym, me.now)]
    assert [each.valid for each in me.events(Checked)] == [True]


# Audits


def forgeries_hinted(me, liar, victim, slots):
    forgeries = [masquerade(victim.beacon(slot), slot) for slot in slots]
    for forgery in forgeries:
        me.hear(forgery, 90 * MS)
        check(me, liar.beacon((forgery.time - liar.time(0)) // SLOT + 2, [forgery]))
        assert me.route(forgery) == "hint"
    return forgeries


def test_events_of_blame_say_when_and_by_what_route():
    me, liar, victim = among("liar", "victim")
    [forgery] = forgeries_hinted(me, liar, victim, [1])
    me.hear(victim.beacon(4))
    me.verify()
    [retraction], [verdict] = me.events(Retracted), me.events(Distrusted)
    assert (retraction.beacon.raw, retraction.by) == (forgery.raw, "hint")
    assert retraction.at == verdict.at == me.now
    assert all(each.at >= each.first_heard for each in me.events(Found))


def test_what_rests_on_a_liars_word_is_checked_without_waiting_for_a_key():
    me, liar, victim, other = among("liar", "victim", "other")
    [first] = forgeries_hinted(me, liar, victim, [1])
    [second] = forgeries_hinted(me, liar, other, [4])
    me.receiver.demand(first.pseudonym, first.time)
    me.verify()
    assert [each.beacon.raw for each in me.events(Retracted)] == [first.raw, second.raw]
    assert len(me.events(Distrusted)) == 1


def test_what_rests_on_the_word_of_a_liars_first_beacon_is_checked_too():
    me, *victims = among("a", "b")
    forgeries = [masquerade(car.beacon(1)) for car in victims]
    for forgery in forgeries:
        me.hear(forgery)
    me.hear(Car("liar").beacon(3, forgeries))
    me.verify(2)
    me.receiver.demand(forgeries[0].pseudonym, forgeries[0].time)
    me.verify()
    assert len(me.events(Retracted)) == 2


def test_a_lie_keeps_waiting_for_its_own_key_while_an_older_one_is_tried():
    me, liar = Listener("triage", spot_share=0), ForecastingCar("liar")
    me.meet(liar)
    true = liar.beacon(1)
    me.hear(copy := masquerade(true, status=true.status, hints=true.hints))
    liar.sender.sign = lambda _: wrong_signature(forger().rng)
    for beacon in (lie := liar.beacon(2, one_off=b"lie"), masquerade(lie)):
        me.hear(beacon)
        me.verify()
    me.receiver.demand(copy.pseudonym, copy.time)
    me.verify()
    me.hear(liar.beacon(3))
    me.receiver.tick(me.now + SECOND)
    assert len(me.events(Distrusted)) == 1
    assert [(each.beacon.raw, each.at) for each in me.events(Retracted)] == [
        (copy.raw, me.now + SECOND)
    ]


def test_a_flood_is_forgotten_five_seconds_after_its_last_failed_check():
    me, *cars = among(*"abcde", policy="triage")
    for seed in range(50):
        me.hear(Beacon(forger(seed).random_forgery(me.now)))
    me.verify()
    me.receiver.tick(me.now + 6 * SECOND)
    for n in range(3):
        me.hear(Car(n).beacon(70), 90 * MS)
    for car in cars:
        me.hear(car.beacon(20), 90 * MS)
    me.verify(6)
    assert len(me.events(Found)) == 8


def test_a_liar_that_is_gone_is_not_blamed_but_its_forgery_is_retracted():
    me, liar, victim = among("liar", "victim")
    [forgery] = forgeries_hinted(me, liar, victim, [1])
    me.receiver.revoke({liar.certificate.pseudonym}, me.now)
    me.receiver.demand(forgery.pseudonym, forgery.time)
    me.verify()
    assert len(me.events(Retracted)) == 1 and not me.events(Distrusted)


def test_a_distrusted_sender_that_names_a_known_forgery_gives_evidence():
    me, liar = among("liar")
    sign, liar.sender.sign = liar.sender.sign, lambda _: wrong_signature(forger().rng)
    me.hear(forgery := Beacon(forger().random_forgery(me.now)))
    me.hear(liar.beacon(1))
    me.verify()
    liar.sender.sign = sign
    me.hear(liar.beacon(2))
    me.receiver.tick(judged := me.now + SECOND)
    me.hear(liar.beacon(13, [forgery]))
    me.verify()
    assert [(each.lie, bool(each.proof), each.at) for each in me.events(Distrusted)] == [
        ("fake-signature", False, judged),
        ("false-hint", True, me.now),
    ]


def test_the_hints_after_a_false_one_accept_nothing():
    me, liar, victim = among("liar", "victim")
    me.hear(known := Beacon(forger().random_forgery(me.now)))
    me.verify()
    me.hear(forgery := masquerade(victim.beacon(1)))
    check(me, liar.beacon(3, [known, forgery]))
    assert [each.at for each in me.events(Distrusted)] == [me.now] and not me.route(forgery)


@pytest.mark.parametrize("junk", [3, MAX_AWAITING_KEY - 1, MAX_AWAITING_KEY])
def test_a_fake_signature_is_blamed_among_the_first_sixteen_that_fail_in_its_slot(junk):
    me, liar = among("liar")
    liar.sender.sign = lambda _: wrong_signature(forger().rng)
    lie = liar.beacon(1)
    for beacon in (*(masquerade(lie, seed) for seed in range(junk)), lie, masquerade(lie, 99)):
        me.hear(beacon)
        me.verify()
    me.hear(liar.beacon(2))
    me.receiver.tick(me.now + SECOND)
    assert len(me.events(Distrusted)) == (junk < MAX_AWAITING_KEY)


@pytest.mark.parametrize("fitting", [True, False])
def test_the_audits_that_wait_are_bounded(fitting, monkeypatch):
    monkeypatch.setattr(bounds, "AUDIT_QUEUE", 4)
    me, honest, *others = among(*"abcdefghi")
    late = [car.beacon(1) for car in others]
    for beacon in late:
        me.hear(beacon if fitting else with_altered_mac(beacon), 90 * MS)
    check(me, honest.beacon(4, late))
    for car in others:
        me.hear(car.beacon(5))
    me.verify()
    audited = {job.beacon.digest for job in me.jobs} & {each.digest for each in late}
    assert me.receiver.snapshot().accepted["hint"] == 8 and len(audited) == 4


def test_demands_are_bounded_and_find_their_slot_within_half_of_one():
    me, car = among("a")
    beacons = [car.beacon(slot) for slot in range(1, 20)]
    for beacon in beacons:
        me.hear(beacon)
    for beacon in beacons[: bounds.DEMANDS]:
        assert me.receiver.demand(beacon.pseudonym, beacon.time + 49 * MS) == beacon.time
    with pytest.raises(LookupError, match="16 demanded checks"):
        me.receiver.demand(beacon.pseudonym, beacon.time + SLOT)


def test_only_our_last_32_checks_are_kept_for_hints():
    me, car = among("a")
    for slot in range(1, 50):
        check(me, car.beacon(slot))
    assert len(me.receiver._checks.verified) == 32


# Hints


def test_hinted_strangers_go_in_the_order_of_naming_each_with_its_newest_beacon():
    me, hinting = among("a")
    first, second, third = (Car(name) for name in "xyz")
    named = [first.beacon(1), second.beacon(1), third.beacon(1), first.beacon(2)]
    for beacon in named:
        me.hear(beacon)
    check(me, hinting.beacon(4, [named[3], *named[:3]]))
    me.jobs.clear()
    me.verify(6)
    assert [job.beacon.raw for job in me.jobs[::2]] == [named[n].raw for n in (3, 1, 2)]


@pytest.mark.parametrize("backlog", [None, True])
def test_a_hint_is_kept_for_a_stranger_that_is_still_unread_only_during_a_backlog(backlog):
    me, liar = among("liar")
    if backlog:
        me.receiver.catch_up(me.now, backlog)
    forgery = Beacon(forger().random_forgery(liar.time(1)))
    check(me, liar.beacon(1, [forgery]))
    me.hear(Car("unnamed").beacon(1))
    me.hear(forgery)
    me.verify()
    assert len(me.events(Distrusted)) == bool(backlog)


def test_the_hints_kept_during_a_backlog_are_bounded(monkeypatch):
    monkeypatch.setattr(bounds, "AWAITED_HINTS", 3)
    me, car = among("a")
    me.receiver.catch_up(me.now, True)
    check(me, car.beacon(1, [Car(n).beacon(0) for n in range(4)]))
    assert len(me.receiver._hints.awaited) == 1


def test_a_neighbor_that_gives_way_takes_its_waiting_beacons_along(monkeypatch):
    monkeypatch.setattr(bounds, "NEIGHBORS", 1)
    me, car = among("a")
    me.hear(car.beacon(1, payload=DENM))
    me.hear(Car("b").beacon(3))
    me.verify(2)
    assert me.dropped == {"overflow": 1} and me.events(Lost)[0].at == me.now

from random import Random

import pytest

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import DENM, Kit
from obud.lab.attacks.insiders import AlertsWolf
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.events import Accepted, Checked, Distrusted, Found, Lost
from obud.protocol.policies import POLICIES
from obud.protocol.reasons import Cause, Drop, Route
from obud.protocol.wire import tokens
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.packs import pack
from obud.protocol.wire.status import Status
from tests.support.air import START, ForecastingCar, Listener, credential, forger

CALM, BRAKING = Status(59, 18, 20, 0), Status(59, 18, 18, 0)


def forged(car, time, copied=()):
    return Beacon(forger(time).false_alert(time, car.certificate.raw, BRAKING, copied))


def alerts_of(me):
    return [event.beacon for event in me.events(Accepted) if event.beacon.alert]


def met(*names, policy="triage", **rules):
    me, cars = Listener(policy, **rules), [ForecastingCar(name) for name in names]
    for car in cars:
        me.hear(car.beacon(0, CALM))
    me.verify()
    me.jobs.clear()
    return me, *cars


@pytest.mark.parametrize("policy", POLICIES)
def test_only_our_policies_send_and_accept_alerts(policy):
    me, car = met("a", policy=policy)
    me.hear(car.alert(car.time(0) + MS)[0])
    me.verify()
    ours = policy in ("triage", "signed-only")
    assert me.receiver.sends_alerts == bool(alerts_of(me)) == ours
    assert me.dropped == ({} if ours else {Drop.UNKNOWN_VERSION: 1})


def test_they_can_be_turned_off():
    me, car = met("a", alerts=False)
    assert me.hear(car.alert(car.time(0) + MS)[0]) is Drop.UNKNOWN_VERSION


@pytest.mark.parametrize("heard", [[0, 1, 2, 3], [3], [2, 0], [1, 1]])
@pytest.mark.parametrize("checks_between", [0, 1])
def test_any_copies_give_one_urgent_event_for_one_check(heard, checks_between):
    me, car = met("a")
    copies = car.alert(car.time(0) + MS, status=BRAKING)
    for number in heard:
        me.hear(copies[number])
        me.verify(checks_between)
    me.verify()
    event = me.events(Accepted)[-1]
    assert len(alerts_of(me)) == len(me.jobs) == 1 and me.balanced() and not me.queued
    assert (event.by, event.urgent, event.beacon.status) == (Route.SIGNATURE, True, BRAKING)


def test_it_is_checked_before_all_that_waits():
    me, car, other = met("a", "b")
    me.hear(other.beacon(1, BRAKING))
    for seed in range(bounds.URGENT_QUEUE * 2):
        me.receiver.receive(forger(seed).random_forgery(me.now), me.now)
        false_stranger = forger(seed).false_certificate(me.now)
        me.receiver.receive(forger(seed).false_alert(me.now, false_stranger, CALM, ()), me.now)
    me.hear(alert := car.alert(me.now)[0])
    me.verify(1)
    assert me.route(alert)


def test_one_that_a_beacon_has_shown_goes_behind_other_cars_emergencies():
    me, shown, other = met("a", "b")
    alert = shown.alert(shown.time(1) - MS, status=BRAKING)[0]
    me.hear(alert, delay=5 * MS)
    me.hear(other.beacon(1, BRAKING))
    me.verify(1)
    assert me.route(alert)
    me, shown, other = met("a", "b")
    me.hear(shown.beacon(1, BRAKING))
    me.verify()
    me.hear(alert := shown.alert(shown.time(1) + MS, status=BRAKING)[0])
    me.hear(news := other.beacon(1, BRAKING))
    me.verify(1)
    assert me.route(news) and not me.route(alert)
    me.verify(1)
    assert me.route(alert)


def test_no_check_is_spent_in_a_calm_cars_name():
    me, car = met("a")
    rng, slot = Random(1), car.time(0)
    secret = me.events(Accepted)[0].beacon.secret
    guesses = [[], [tokens.encode(slot, 0, secret)], [tokens.encode(slot + SLOT, 1, secret)]]
    guesses += [[tokens.encode(slot, depth, rng.randbytes(10))] for depth in range(256)]
    for n, guess in enumerate(guesses, 1):
        assert me.hear(forged(car, slot + n, guess)) is Drop.BAD_TOKEN
    me.verify()
    assert not me.jobs


@pytest.mark.parametrize("lost", range(5))
def test_its_tokens_outlast_four_lost_beacons(lost):
    me, car = met("a")
    for slot in range(lost):
        car.beacon(slot + 1, CALM)
    me.hear(alert := car.alert(car.time(lost) + MS)[0])
    me.verify(1)
    assert me.route(alert)


@pytest.mark.parametrize("lost", [5, 6, 20])
def test_after_a_longer_loss_it_is_checked_as_a_strangers_is(lost):
    me, car = met("a")
    for slot in range(lost):
        car.beacon(slot + 1, CALM)
    me.hear(alert := car.alert(car.time(lost) + MS)[0])
    me.verify(1)
    assert me.route(alert)


def test_the_pauses_of_a_car_that_sends_slowly_are_no_loss():
    me, car = met("a")
    me.hear(car.beacon(10, CALM))
    me.verify()
    assert me.hear(forged(car, car.time(19) + MS)) is Drop.BAD_TOKEN


def test_the_tokens_of_a_lost_copy_buy_a_forger_one_check_and_the_next_copy_passes():
    me, car = met("a")
    for slot in range(1, 5):
        me.hear(car.beacon(slot, CALM))
    me.verify()
    me.jobs.clear()
    lost, second, *_ = car.alert(me.now)
    for n, copied in enumerate([*([each] for each in lost.hints), lost.hints, lost.hints]):
        me.hear(forged(car, lost.time + n, copied))
    me.hear(second)
    me.verify()
    assert [job.run() for job in me.jobs] == [False, True] and me.route(second)
    assert not me.events(Distrusted)


def test_the_tokens_of_copies_that_we_did_not_need_buy_nothing():
    me, car = met("a")
    first, *rest = car.alert(car.time(0) + MS)
    me.hear(first)
    me.verify()
    for each in rest:
        me.hear(each)
        assert me.hear(forged(car, each.time + 1, each.hints)) is Drop.BAD_TOKEN


def test_a_replay_is_refused_at_once_later_and_after_a_restart():
    me, car = met("a")
    me.hear(alert := car.alert(car.time(0) + MS)[0])
    me.verify()
    assert me.hear(alert) is Drop.DUPLICATE
    assert me.hear(alert, delay=2 * SECOND) is Drop.STALE
    assert Listener("triage", me.receiver.horizon).hear(alert) is Drop.DUPLICATE


def test_an_alert_that_has_had_to_be_forgotten_stays_delivered(monkeypatch):
    monkeypatch.setattr(bounds, "NEIGHBORS", 2)
    me, car = met("a")
    alerts = [car.alert(car.time(0) + n * MS, cause)[0] for n, cause in enumerate(Cause, 1)]
    for each in alerts:
        me.hear(each)
        me.verify()
    assert len(alerts_of(me)) == 3
    assert {me.hear(each) for each in alerts} == {Drop.DUPLICATE}


def test_a_stranger_is_found_before_its_alert_and_lost_if_no_beacon_follows():
    me, car = Listener("triage"), ForecastingCar("a")
    me.hear(car.alert(car.time(0) + MS)[0])
    me.verify()
    me.receiver.tick(me.now + bounds.NEIGHBOR_TIMEOUT + SECOND)
    assert [type(each) for each in me.events(object)] == [Found, Accepted, Lost]


def test_a_stranger_whose_beacons_follow_is_found_once():
    me, car = Listener("triage"), ForecastingCar("a")
    for each in (car.alert(car.time(0) + MS)[0], car.beacon(1)):
        me.hear(each)
        me.verify()
    assert [type(each) for each in me.events(object)] == [Found, Accepted, Accepted]


def test_forged_strangers_alerts_cost_a_car_no_credit():
    me, car = Listener("triage"), ForecastingCar("a")
    for n in range(3 * bounds.ALERT_BURST):
        me.hear(forged(car, car.time(0) + n))
        me.verify()
    me.hear(alert := car.alert(me.now)[0])
    me.verify()
    assert me.route(alert)


def test_a_revoked_cars_alert_is_refused_even_if_it_waits_already():
    me, car = met("a")
    me.hear(car.alert(car.time(0) + MS)[0])
    me.receiver.revoke({car.certificate.pseudonym}, me.now)
    me.verify()
    assert not alerts_of(me) and me.dropped == {Drop.REVOKED: 1}


def test_an_insider_who_cries_wolf_gets_no_more_checks_than_its_credit():
    me, held = Listener("triage"), credential("wolf")
    wolf = AlertsWolf(Kit(Random(1), credential_at=lambda _: held))
    for me.now in range(START, START + 10 * SECOND, 4 * MS):
        if datagram := wolf.forge(me.now):
            me.receiver.receive(datagram, me.now)
        me.verify()
    checks = sum(job.beacon.alert for job in me.jobs)
    assert 50 < checks <= bounds.ALERT_BURST + 10 * bounds.ALERT_CHECKS_PER_S
    assert me.dropped[Drop.NO_CREDIT] > 500


@pytest.mark.parametrize("repeat", [1, 3])
@pytest.mark.parametrize("alert_comes", ["first", "late", "checked late", "never"])
def test_applications_get_a_message_as_often_as_it_was_booked(repeat, alert_comes):
    me, car = met("a")
    alert = car.alert(car.time(0) + MS, Cause.MESSAGE, CALM, DENM)[0]
    if alert_comes in ("first", "checked late"):
        me.hear(alert)
        me.verify(alert_comes == "first")
    for slot in range(repeat):
        me.hear(car.beacon(slot + 1, CALM, one_off=DENM))
        me.verify()
    if alert_comes == "late":
        me.hear(alert, delay=me.now - alert.time)
    me.verify()
    assert [event.payload for event in me.events(Accepted)].count(DENM) == repeat


def test_the_rest_of_a_pack_still_arrives():
    me, car = met("a")
    me.hear(car.alert(car.time(0) + MS, Cause.MESSAGE, CALM, DENM)[0])
    me.verify()
    me.hear(car.beacon(1, CALM, one_off=pack([DENM, b"other"])))
    me.verify()
    assert [event.payload for event in me.events(Accepted)] == [None, DENM, b"other"]


def test_an_application_can_have_an_alert_as_proof():
    me, car = met("a")
    me.hear(alert := car.alert(car.time(0) + MS)[0])
    me.verify()
    me.receiver.demand(alert.pseudonym, alert.time)
    assert [(each.beacon.raw, each.valid) for each in me.events(Checked)] == [(alert.raw, True)]


def test_our_hints_never_name_an_alert():
    me, car = met("a")
    me.hear(alert := car.alert(car.time(0) + MS)[0])
    me.verify()
    assert me.route(alert) and alert.digest not in me.receiver.take_hints(me.now, 0)

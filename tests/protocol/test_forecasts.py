"""Forecasts, from the sender's tolerances to what a receiver makes of attacks on them."""

import math
from itertools import pairwise
from random import Random

import pytest

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import Kit, wrong_signature
from obud.lab.attacks.outsiders import Relay
from obud.lab.driver import Driver
from obud.lab.gps import Gps
from obud.protocol import motion
from obud.protocol.constants import SLOT
from obud.protocol.events import Accepted, Distrusted, Retracted
from obud.protocol.policies import POLICIES
from obud.protocol.wire import crypto, encoding
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status
from tests.support.air import Car, ForecastingCar, Listener, forger, masquerade

START = Status(59, 18, 20, 90, 2)


def cruising(slot):
    return START.after(slot / 10)


def opens(beacon, *earlier):
    return any(beacon.seal in each.seals for each in earlier)


def by_seal(me, beacon):
    accepted = [e for e in me.events(Accepted) if e.beacon.raw == beacon.raw]
    return bool(accepted) and accepted[0].forecast


def met(policy="triage", **rules):
    car, me = ForecastingCar("a"), Listener(policy, spot_share=0, **rules)
    me.hear(car.beacon(0, cruising(0)))
    me.verify()
    me.jobs.clear()
    return car, me


def relayed(beacon):
    attack = Relay(Kit(Random(1)))
    attack.overhear(beacon, beacon.time)
    return Beacon(attack.forge(beacon.time))


def velocity(status):
    angle = math.radians(status.heading_deg)
    return status.speed_mps * math.sin(angle), status.speed_mps * math.cos(angle)


@pytest.mark.parametrize("hz", [10, 4, 1])
@pytest.mark.parametrize("seed", range(3))
def test_what_is_sent_stays_near_the_source_and_shows_each_emergency_at_once(hz, seed):
    car, gps, driver = ForecastingCar("a"), Gps(hz, Random(seed)), Driver(8, Random(seed))
    truths, north = [], 0.0
    for slot in range(500):
        north += (speed := driver.speed(25)) / 10
        truths.append(gps.status(car.time(slot), 0, north, speed, 0).rounded())
    sent = [car.beacon(slot, truth) for slot, truth in enumerate(truths)]
    for truth, beacon in zip(truths, sent, strict=True):
        assert truth.distance_m(beacon.status) <= 0.5
        assert math.dist(velocity(truth), velocity(beacon.status)) <= 0.3
    stops = [a.speed_mps - b.speed_mps > 0.35 for a, b in pairwise(truths)]
    alarms = [motion.departs(a, b, 0.1) for a, b in pairwise(truths)]
    shown = [motion.urgent(b, a) for a, b in pairwise(sent)]
    assert sum(stops) > 5 and all(seen for stop, seen in zip(stops, shown, strict=True) if stop)
    assert sum(a != b for a, b in zip(alarms, shown, strict=True)) <= 3
    assert sum(opens(sent[n], *sent[n - 2 : n]) for n in range(2, 500)) > 250


def test_a_status_that_an_application_has_set_goes_out_exactly():
    car, rng = ForecastingCar("a"), Random(1)
    for slot in range(50):
        status = cruising(slot)._replace(speed_mps=20 + rng.randrange(10) / 100).rounded()
        assert car.beacon(slot, status, exact=slot > 5).status == status or slot <= 5
    steady = [car.beacon(slot, START, exact=True) for slot in range(50, 56)]
    assert opens(steady[-1], steady[-2])


@pytest.mark.parametrize(
    "change",
    [{"lat": None, "lon": None}, {"speed_mps": None}, {"heading_deg": None}, {"accuracy_m": 9}],
)
def test_no_forecast_stands_in_for_what_has_become_unknown_or_less_accurate(change):
    car = ForecastingCar("a")
    for slot in range(3):
        car.beacon(slot, cruising(slot))
    assert car.beacon(3, truth := cruising(3)._replace(**change)).status == truth.rounded()


def test_a_beacon_with_a_forecast_is_no_longer_than_one_with_four_hints():
    me, widest = Listener("triage"), Status(-89.9, -179.9, 655, 359, 655)
    me.meet(*map(Car, range(6)))
    beacon = ForecastingCar("a", me.receiver.take_hints).beacon(1, widest)
    assert len(beacon.raw) == 309 and len(beacon.true_hints) == 2 and beacon.seals


@pytest.mark.parametrize("step", [1, 2, 10])
@pytest.mark.parametrize("lost", [(), (3, 6)])
def test_a_calm_car_is_accepted_on_arrival_with_no_check_at_any_rate(step, lost):
    car, me = ForecastingCar("a"), Listener("triage")
    car.schedule.set_rate(10 / step)
    for number in range(12):
        beacon = car.beacon(number * step, cruising(number * step), lambda *_: b"standing")
        if number not in lost:
            me.hear(beacon)
            me.verify(2 * (number == 0))
    rest = me.events(Accepted)[1:]
    assert len(rest) == 11 - len(lost) and len(me.jobs) == 2 and me.balanced()
    assert {(e.by, e.forecast, e.at - e.arrival, e.beacon.payload) for e in rest} == {
        ("mac", True, 0, b"standing")
    }


def test_a_one_off_message_or_a_new_standing_one_goes_out_at_once():
    car, me = met()
    me.hear(one_off := car.beacon(1, cruising(1), one_off=b"look"))
    me.hear(calm := car.beacon(2, cruising(2)))
    me.hear(new := car.beacon(3, cruising(3), lambda *_: b"new"))
    assert (one_off.payload, new.payload) == (b"look", b"new")
    assert [by_seal(me, each) for each in (one_off, calm, new)] == [False, True, False]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("on", [True, False])
def test_only_triage_accepts_by_seals_and_only_our_policies_send_them(policy, on):
    car, me = met(policy, forecasts=on)
    me.hear(beacon := car.beacon(1, cruising(1)))
    assert by_seal(me, beacon) == (on and policy == "triage")
    assert me.receiver.sends_forecasts == (on and policy in ("triage", "signed-only"))


def test_nobody_can_make_a_braking_car_look_calm():
    car, twin, me = ForecastingCar("a"), ForecastingCar("a"), Listener("triage")
    history = [car.beacon(slot, cruising(slot)) for slot in range(3)]
    calm = [twin.beacon(slot, cruising(slot)) for slot in range(4)][-1]  # Had it driven on.
    braking = car.beacon(3, cruising(3)._replace(speed_mps=19.2))
    for beacon in history:
        me.hear(beacon)
        me.verify()
    assert opens(calm, *history) and not opens(braking, *history)
    for known in (*history, braking):
        me.hear(masquerade(braking, status=calm.status, hints=known.hints))
    me.verify()
    me.hear(braking)
    me.verify()
    assert me.events(Accepted)[-1].beacon.raw == braking.raw and len(me.events(Accepted)) == 4


def test_a_relays_copy_is_true_blames_nobody_and_its_seals_and_hints_count_for_nothing():
    car, me = met()
    lost, later = car.beacon(1, cruising(1)), [car.beacon(n, cruising(n)) for n in (2, 3, 4)]
    false = cruising(3)._replace(speed_mps=18)
    seal = crypto.seal_of(
        b"s" * 10, lost.pseudonym, later[1].time, encoding.content_of(false, None)
    )
    hints = encoding.forecast_hints(lost.secret, seal, seal)
    me.hear(copy := masquerade(lost, status=lost.status, hints=hints))
    me.hear(later[0])
    opening = encoding.forecast_hints(b"s" * 10, seal, seal)
    me.hear(forgery := masquerade(later[1], status=false, hints=opening))
    assert opens(forgery, copy) and by_seal(me, copy) and me.route(forgery) is None
    me.receiver.demand(copy.pseudonym, copy.time)
    me.hear(later[2])
    me.verify()
    me.receiver.tick(me.now + 2 * SECOND)
    assert not me.events((Retracted, Distrusted)) and me.balanced()


def test_a_relay_that_comes_first_or_junk_after_a_seal_gets_nobody_blamed():
    car, me = met()
    for slot in range(1, 30):
        beacon = car.beacon(slot, cruising(slot))
        for each in (relayed(beacon), beacon, masquerade(beacon), masquerade(beacon, 1)):
            me.hear(each)
        me.verify()
        me.receiver.tick(me.now)
    assert len(me.events(Accepted)) == 30 and not me.events((Retracted, Distrusted))


def test_seals_that_rest_on_a_mac_fall_with_that_route():
    """The sender is ahead, and an outsider seals its own content under a leaked key."""
    car, me = met()
    leaked = [car.beacon(slot, cruising(slot)) for slot in range(9)[1:]]
    content, forged = encoding.content_of(START, None), []
    for now, *coming in zip(leaked[2:6], leaked[3:], leaked[4:], strict=False):
        seals = [crypto.seal_of(bytes(10), now.pseudonym, each.time, content) for each in coming]
        hints = encoding.forecast_hints(bytes(10), *seals)
        forged.append(masquerade(now, status=START, hints=hints, mac_key=coming[0].key))
    for beacon in forged[:3]:
        me.hear(beacon)
    assert [by_seal(me, each) for each in forged[:3]] == [False, True, True]
    me.hear(leaked[-1], -300 * MS)
    me.hear(forged[3])
    me.verify()
    assert me.route(forged[3]) is None
    assert sorted(e.beacon.raw for e in me.events(Retracted)) == sorted(f.raw for f in forged[:3])


def test_with_clocks_out_of_step_only_signed_seals_count():
    car, me = ForecastingCar("a"), Listener("triage")
    beacons = [car.beacon(slot, cruising(slot)) for slot in range(7)]
    for beacon in beacons:
        me.hear(beacon, 200 * MS)
        me.verify()
    assert [by_seal(me, each) for each in beacons] == [False, True, True] * 2 + [False]


def test_an_insiders_sealed_beacons_with_fake_signatures_are_all_retracted():
    car, me = met()
    car.sender.sign = lambda _: wrong_signature(forger().rng)
    lies = [car.beacon(slot, cruising(slot)) for slot in range(1, 6)]
    for beacon in lies:
        me.hear(beacon)
    me.receiver.demand(lies[2].pseudonym, lies[2].time)
    me.verify()
    me.receiver.tick(me.now + SECOND)
    me.verify()
    assert me.events(Distrusted)[0].lie == "fake-signature"
    assert sorted(e.beacon.raw for e in me.events(Retracted)) == sorted(each.raw for each in lies)


def test_an_implausible_forecast_waits_for_its_signature():
    car, me = Car("a"), Listener("triage")
    far = START._replace(lat=60)
    secret, seal = car.sender.secret_and_seal(car.time(1), encoding.content_of(far, None))
    hints = encoding.forecast_hints(secret, seal, seal)
    me.hear(Beacon(car.sender.beacon(car.time(0), START, hints)))
    me.verify()
    me.hear(jump := Beacon(car.sender.beacon(car.time(1), far, hints)))
    assert me.route(jump) is None
    me.verify()
    assert me.route(jump) == "signature"


def test_nothing_is_carried_across_a_change_of_pseudonym_or_a_restart():
    car = ForecastingCar("a")
    before = [car.beacon(slot, cruising(slot)) for slot in range(5)]
    for name in ("a", "b"):
        other = Car(name)
        car.schedule.change_pseudonym(other.sender, 0)
        truth = cruising(5)._replace(speed_mps=19.9)
        first = Beacon(car.schedule.beacon(other.time(5), truth))
        assert first.status == truth.rounded() and not opens(first, *before)


def test_sealed_beacons_do_not_keep_each_other_in_memory():
    car, me = met()
    for slot in range(1, 100):
        me.hear(car.beacon(slot, cruising(slot)))
    [neighbor] = me.receiver._neighbors.values()
    entry, length = neighbor.recent[-1], 0
    while entry := entry.sealed_by:
        length += 1
    assert length == 1 and me.now > car.time(0) + 90 * SLOT


@pytest.mark.parametrize("lost", [1, 2, 3, 4])
def test_after_losses_no_forecasts_error_makes_the_start_of_a_stop_look_calm(lost):
    rng, starts = Random(lost), 0
    for _ in range(60):
        car, speed, truths = ForecastingCar("a", lifetime_s=2), 20.0, []
        for slot in range(12):
            speed += rng.gauss(0, 0.1) if slot < 11 else -rng.uniform(0.6, 0.9)
            truths.append(cruising(slot)._replace(speed_mps=speed).rounded())
        sent = [car.beacon(slot, truth) for slot, truth in enumerate(truths)]
        assert abs(sent[-1].status.speed_mps - truths[-1].speed_mps) <= 0.3
        if motion.departs(truths[-2 - lost], truths[-1], (lost + 1) / 10):
            starts += 1
            assert motion.urgent(sent[-1], sent[-2 - lost])
    assert starts > 30

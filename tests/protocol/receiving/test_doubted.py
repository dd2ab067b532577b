"""What a receiver does with a doubted sender, and who can bring doubt on one."""

import pytest

from obud.base.units import MS
from obud.lab.attacks.base import DENM
from obud.protocol import bounds
from obud.protocol.events import Accepted, Distrusted, Lost, Retracted
from obud.protocol.policies import POLICIES
from obud.protocol.reasons import Cause, Doubt, Route
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status
from tests.support.air import Car, ForecastingCar, Listener, forger, masquerade
from tests.support.driving import moved

HERE = Status(59, 18, 0, 0, 2)
THERE = moved(HERE, 20, 0)
"""Too far from `HERE` for a car that stands, but near enough to be accepted without a signature."""


def doubts_of(me, car):
    mine = (each for each in me.events(Accepted) if each.beacon.certificate == car.certificate.raw)
    return [each.doubt for each in mine]


def say(me, car, slot, status, **more):
    me.hear(beacon := car.beacon(slot, status=status, **more))
    me.verify()
    return beacon


@pytest.mark.parametrize("policy", POLICIES)
def test_its_beacons_are_delivered_with_the_reason_and_nothing_else_befalls_it(policy):
    me, car = Listener(policy), Car("a")
    for slot in range(5):
        say(me, car, slot, HERE if slot < 2 else THERE)
    [seen], counts = me.receiver.sightings(), me.receiver.snapshot()
    assert seen.doubt is Doubt.POSITION and seen.trusted
    assert counts.in_doubt == 1 and counts.doubted == {"position": 3, "speed": 0, "heading": 0}
    for slot in range(5, 40):
        say(me, car, slot, THERE)
    assert doubts_of(me, car) == [None] * 2 + [Doubt.POSITION] * 30 + [None] * 8
    assert not me.events((Distrusted, Retracted, Lost)) and not me.receiver.snapshot().in_doubt


def test_forgeries_in_its_name_bring_no_doubt():
    me, car = Listener("triage"), Car("a")
    say(me, car, 0, HERE)
    for slot in range(1, 30):
        true = car.beacon(slot, status=HERE)
        me.hear(masquerade(true, status=THERE))
        me.hear(Beacon(forger(slot).false_alert(true.time + MS, true.certificate, THERE, ())))
        if slot % 3:
            me.hear(true, 2 * MS)
        me.verify()
    assert doubts_of(me, car) == [None] * 21


def by_hint(me, voucher, beacon, slot):
    """Only the voucher's signature is checked."""
    me.hear(beacon)
    me.hear(vouching := voucher.beacon(slot + 1, [beacon]))
    while me.route(vouching) is None:
        me.verify(1)
    assert me.route(beacon) is Route.HINT


def test_a_false_hint_brings_no_doubt():
    me, car, liar = Listener("paper", spot_share=0), Car("a"), Car("liar")
    me.meet(liar)
    say(me, car, 0, HERE)
    by_hint(me, liar, masquerade(car.beacon(1), status=THERE), 1)
    say(me, car, 3, HERE)
    assert doubts_of(me, car) == [None] * 3 and me.events(Retracted)


@pytest.mark.parametrize("proof", ["mac", "signature"])
def test_what_a_hint_has_accepted_counts_once_it_is_proven(proof):
    me, car, other = Listener("paper", spot_share=0), Car("a"), Car("other")
    me.meet(other)
    say(me, car, 0, HERE)
    by_hint(me, other, jumped := car.beacon(1, status=THERE), 1)
    assert not me.receiver.snapshot().in_doubt
    if proof == "mac":
        me.hear(car.beacon(3, status=HERE))
    else:
        me.receiver.demand(jumped.pseudonym, jumped.time)
        me.verify(1)
    assert me.receiver.snapshot().in_doubt == 1


def test_doubt_falls_with_a_beacon_that_is_retracted():
    """Where a sender's clock is ahead, an outsider can make such a beacon."""
    me, car = Listener("triage", spot_share=0), Car("a")
    say(me, car, 0, HERE)
    true, following = car.beacon(1, status=HERE), car.beacon(2, status=HERE)
    false = Beacon(
        forger().forgery(true.time, true.certificate, true.key, THERE, mac_key=following.key)
    )
    me.hear(false)
    me.hear(following)
    assert me.route(false) is Route.MAC and me.receiver.snapshot().in_doubt == 1
    me.receiver.demand(false.pseudonym, false.time)
    me.verify()
    assert me.events(Retracted) and not me.receiver.snapshot().in_doubt


def among_others(policy, jumps, sender=ForecastingCar):
    me, car = Listener(policy, spot_share=0), sender("subject")
    me.meet(*(others := [Car(n) for n in range(5)]))
    me.receiver.tick(me.now, HERE)
    for slot, status in enumerate((THERE if jumps else HERE, HERE)):
        say(me, car, slot, status)
    for other in others:
        say(me, other, 1, Status())
    return me, car, others


@pytest.mark.parametrize("policy", ["triage", "signed-only"])
@pytest.mark.parametrize("kind", ["beacon", "alert"])
@pytest.mark.parametrize("doubted", [False, True])
def test_its_emergency_goes_ahead_of_nobody_but_is_delivered(policy, kind, doubted):
    me, car, others = among_others(policy, doubted, Car if kind == "beacon" else ForecastingCar)
    if kind == "beacon":
        claim = car.beacon(2, status=HERE, payload=DENM)
    else:
        claim = car.alert(car.time(1) + MS, Cause.BRAKING, HERE)[0]
    calm = [other.beacon(3) for other in others]
    for beacon in (claim, *calm):
        me.hear(beacon, max(each.time for each in calm) - beacon.time + MS)
    me.jobs.clear()
    me.verify()
    place = [job.beacon.raw for job in me.jobs].index(claim.raw)
    assert (place > 0) == doubted and me.balanced()
    assert place == len(calm) or not (doubted and kind == "alert")
    assert doubts_of(me, car)[-1] is (Doubt.POSITION if doubted else None) and me.route(claim)


def test_alerts_in_its_name_wait_within_a_bound():
    me, car, _ = among_others("triage", True)
    for n in range(2 * bounds.URGENT_QUEUE):
        time = car.time(12) + n  # We hold no secret of so late a slot, so it needs no token.
        me.hear(Beacon(forger(n).false_alert(time, car.certificate.raw, HERE, ())))
    assert len(me.receiver._alerts._doubted) == bounds.URGENT_QUEUE and me.balanced()

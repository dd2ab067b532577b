"""Insiders, and outsiders who would like an honest vehicle to be taken for one."""

import pytest

from obud.lab.attacks.base import wrong_signature
from obud.pki.evidence import Evidence
from obud.protocol.constants import MS, SECOND
from obud.protocol.events import Checked, Distrusted, Retracted
from obud.protocol.motion import plausible
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status, displaced
from tests.support.air import PUBLIC_KEY, Car, Listener, forger, masquerade, with_altered_mac


def scene(policy="paper", **rules):
    liar, victim, me = Car("liar"), Car("victim"), Listener(policy, **rules)
    me.meet(liar, victim)
    me.jobs.clear()
    return liar, victim, me


def start_faking(car):
    car.sender.sign = lambda _: wrong_signature(forger().rng)


@pytest.mark.parametrize("policy", ["paper", "triage"])
def test_a_false_hint_is_retracted_and_proven_when_the_key_comes(policy):
    liar, victim, me = scene(policy)
    me.hear(forgery := masquerade(victim.beacon(1)))
    me.hear(liar.beacon(3, vouching=[forgery]))
    me.verify(1)
    assert me.route(forgery) == "hint"
    me.hear(victim.beacon(4))
    me.verify()
    assert [event.beacon.raw for event in me.events(Retracted)] == [forgery.raw]
    [verdict] = me.events(Distrusted)
    assert Evidence(*verdict.proof).liar(PUBLIC_KEY, "") == liar.certificate.pseudonym
    assert me.balanced()


def test_a_liars_hints_and_macs_no_longer_count_but_its_signatures_do():
    liar, victim, me = scene()
    me.hear(forgery := masquerade(victim.beacon(1)))
    me.verify()
    me.hear(liar.beacon(2, vouching=[forgery]))
    me.verify()
    assert len(me.events(Distrusted)) == 1
    beacons = [victim.beacon(3), liar.beacon(4)]
    for beacon in (*beacons, liar.beacon(5, vouching=beacons)):
        me.hear(beacon)
    me.verify()
    assert [me.route(beacon) for beacon in beacons] == ["signature", "signature"]


def test_a_late_forgery_with_a_right_mac_does_not_slip_through_the_audit():
    liar, victim, me = scene()
    lost, disclosing = victim.beacon(1), victim.beacon(2)
    me.hear(forgery := masquerade(lost, mac_key=disclosing.key), delay=150 * MS)
    me.hear(liar.beacon(4, vouching=[forgery]))
    me.verify(1)
    me.hear(victim.beacon(5))
    me.verify()
    assert me.route(forgery) == "hint" and me.events(Retracted)


@pytest.mark.parametrize("policy", ["paper", "triage"])
def test_a_hinted_beacon_is_checked_if_its_key_never_comes(policy):
    liar, victim, me = scene(policy, spot_share=0)
    me.hear(forgery := masquerade(victim.beacon(1)))
    me.hear(liar.beacon(3, vouching=[forgery]))
    me.verify()
    assert me.route(forgery) == "hint" and not me.events(Retracted)
    me.receiver.tick(me.now + 4 * SECOND)
    me.verify()
    assert me.events(Retracted) and me.events(Distrusted)


def test_vouching_for_a_false_stranger_is_proven_too():
    liar, _, me = scene()
    me.hear(forgery := Beacon(forger().random_forgery(liar.time(1))))
    me.hear(liar.beacon(2, vouching=[forgery]))
    me.hear(liar.beacon(3))
    me.verify()
    assert me.route(forgery) is None and me.events(Distrusted)[0].lie == "false-hint"


def test_an_altered_mac_on_a_hinted_beacon_costs_one_check_and_blames_nobody():
    honest, victim, me = scene()
    me.hear(altered := with_altered_mac(victim.beacon(1)))
    me.hear(honest.beacon(3, vouching=[altered]))
    me.verify()
    me.hear(victim.beacon(4))
    me.verify()
    assert sum(job.beacon.raw == altered.raw for job in me.jobs) == 1
    assert me.route(altered) == "hint" and not me.events((Retracted, Distrusted))


def test_a_fake_signature_under_a_fitting_mac_ends_trust_and_retracts_what_rested_on_it():
    liar, _, me = scene()
    start_faking(liar)
    me.hear(first := liar.beacon(1))
    me.hear(liar.beacon(2))
    me.verify()
    assert me.route(first) == "mac" and not me.events(Distrusted)
    me.hear(liar.beacon(3))
    me.verify()
    assert me.events(Retracted) and not me.events(Distrusted)
    me.receiver.tick(me.now + SECOND)
    [verdict] = me.events(Distrusted)
    assert (verdict.lie, verdict.proof) == ("fake-signature", None)
    assert [event.beacon.raw for event in me.events(Retracted)] == [first.raw]


@pytest.mark.parametrize(("share", "caught"), [(0, False), (0.1, True)])
def test_spot_checks_catch_a_liar_whom_the_policy_never_picks(share, caught):
    liar, honest, me = scene("paper", spot_share=share)
    start_faking(liar)
    for slot in range(1, 40, 2):
        me.hear(liar.beacon(slot))
        me.hear(honest.beacon(slot + 1))
        me.verify(1)
        me.receiver.tick(me.now)
    assert bool(me.events(Distrusted)) == caught


def test_an_implausible_beacon_waits_for_its_signature():
    car, me = Car("a"), Listener()
    me.hear(car.beacon(0, status=Status(50, 8, 20)))
    me.verify()
    me.hear(jump := car.beacon(1, status=Status(50.01, 8, 20)))
    me.hear(car.beacon(2))
    assert me.route(jump) is None
    me.verify()
    assert me.route(jump) == "signature"


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (Status(50, 8, 30), Status(*displaced((50, 8), 30, 0), 22), True),
        (Status(50, 8, 30), Status(*displaced((50, 8), 150, 0), 30), False),
        (Status(50, 8, 30), Status(50, 8, 0), False),
        (Status(0, 179.9999), Status(0, -179.9999), True),
        (Status(50, 8, 30), Status(), True),
        (Status(), Status(50, 8), False),
    ],
)
def test_what_a_car_can_do_in_a_second(before, after, expected):
    car = Car("a")
    signed = car.beacon(0, status=before)
    assert plausible(car.beacon(10, status=after), signed) == expected


def test_a_check_can_be_demanded():
    car, _, me = scene()
    me.hear(beacon := car.beacon(1))
    me.hear(car.beacon(2))
    me.receiver.demand(beacon.pseudonym, beacon.time)
    me.verify(1)
    assert [(e.beacon.raw, e.valid) for e in me.events(Checked)] == [(beacon.raw, True)]
    with pytest.raises(LookupError):
        me.receiver.demand(beacon.pseudonym, beacon.time + SECOND)


def test_a_revoked_sender_is_dropped_wherever_its_beacons_are():
    known, _, me = scene()
    checking, waiting = Car("c"), Car("w")
    for beacon in (known.beacon(1), waiting.beacon(1), checking.beacon(3)):
        me.hear(beacon)
    me.verify(1)
    me.receiver.revoke({car.certificate.pseudonym for car in (known, checking, waiting)}, me.now)
    me.verify()
    assert me.hear(known.beacon(4)) == "revoked"
    assert me.dropped == {"revoked": 4} and me.balanced()


@pytest.mark.parametrize("policy", ["paper", "triage"])
def test_every_beacon_of_a_false_hint_list_is_retracted(policy):
    liar, victims, me = Car("liar"), [Car(n) for n in range(8)], Listener(policy, spot_share=0)
    me.meet(liar, *victims)
    forgeries = [masquerade(victim.beacon(1)) for victim in victims]
    for beacon in (*forgeries, liar.beacon(3, vouching=forgeries)):
        me.hear(beacon)
    me.verify(1)
    assert {me.route(forgery) for forgery in forgeries} == {"hint"}
    for victim in victims:
        me.hear(victim.beacon(4))
    me.verify()
    assert {event.beacon.raw for event in me.events(Retracted)} == {f.raw for f in forgeries}

"""Insiders, and outsiders who would like an honest vehicle to be taken for one."""

import pytest

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import wrong_signature
from obud.pki.evidence import Evidence
from obud.protocol.events import Checked, Distrusted, Retracted
from obud.protocol.motion import plausible
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status, displaced
from tests.support.air import PUBLIC_KEY, Car, Listener, forger, masquerade, with_altered_mac
from tests.support.odd_signatures import ODDITIES, oddly_signed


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


@pytest.mark.parametrize("hint_first", [True, False])
@pytest.mark.parametrize("oddity", ODDITIES)
def test_a_hint_for_what_another_ed25519_accepts_blames_nobody(oddity, hint_first):
    other, _, me = scene()
    me.hear(odd := oddly_signed("victim", 1, oddity), 150 * MS)
    me.verify(10 * (not hint_first))
    me.hear(other.beacon(4, vouching=[odd]))
    me.verify()
    me.hear(Car("victim").beacon(5))
    me.verify()
    assert not me.events(Distrusted) and len(me.events(Retracted)) == hint_first


@pytest.mark.parametrize("forgery_first", [True, False])
@pytest.mark.parametrize("signed", [True, False])
def test_a_hint_that_only_a_mac_speaks_for_convicts_once_it_is_signed(signed, forgery_first):
    liar, _, me = scene(spot_share=0)
    me.hear(forgery := Beacon(forger().random_forgery(liar.time(1))))
    me.verify(forgery_first)
    if not signed:
        start_faking(liar)
    me.hear(hinting := liar.beacon(2, vouching=[forgery]))
    me.hear(with_altered_mac(liar.beacon(3)))
    assert me.route(hinting) == "mac" and not me.events(Distrusted)
    if forgery_first:
        me.receiver.demand(hinting.pseudonym, hinting.time)
    me.verify()
    assert [each.lie for each in me.events(Distrusted)] == ["false-hint"] * signed


@pytest.mark.parametrize("policy", ["paper", "triage"])
def test_a_hint_for_a_rival_brings_a_check_and_no_acceptance(policy):
    liar, victim, me = scene(policy)
    genuine = victim.beacon(1)
    for beacon in (genuine, rival := masquerade(genuine), liar.beacon(2, vouching=[rival])):
        me.hear(beacon)
    me.verify()
    assert me.route(rival) is None and me.route(genuine) and len(me.events(Distrusted)) == 1


@pytest.mark.parametrize("checks_before", [0, 1, 2])
def test_a_revocation_during_a_check_counts(checks_before):
    """That of a stranger's certificate, of its signature, and of a neighbor's."""
    car, me = Car("a"), Listener("triage")
    me.hear(beacon := car.beacon(0))
    me.verify(checks_before)
    if checks_before == 2:
        me.hear(beacon := car.beacon(1))
    job = me.receiver.next_job(me.now, me.now)
    me.receiver.revoke({beacon.pseudonym}, me.now)
    me.receiver.finish(job, job.run(), me.now)
    me.verify()
    assert me.route(beacon) is None and me.dropped == {"revoked": 1} and me.balanced()
    assert me.hear(car.beacon(2)) == "revoked" and not me.receiver.snapshot().neighbors


def test_a_liar_cannot_escape_spot_checks_by_signing_every_other_beacon():
    cars, me = [*map(Car, range(4))], Listener("tesla-only", spot_share=0.5)
    me.meet(*cars)
    liar, sign = cars[0], cars[0].sender.sign
    for slot in range(1, 200):
        liar.sender.sign = sign
        if slot % 2:
            start_faking(liar)
        for car in (*cars[1:], liar):
            me.hear(car.beacon(slot))
        me.verify(1 - slot % 2)
        me.receiver.tick(me.now)
    assert [each.pseudonym for each in me.events(Distrusted)] == [liar.certificate.pseudonym]

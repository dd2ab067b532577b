"""Attempts on what the docs promise of the receiver, under each policy that a promise covers."""

from collections import Counter

import pytest

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import wrong_signature
from obud.pki.evidence import Evidence
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.events import Accepted, Checked, Distrusted
from obud.protocol.policies import POLICIES
from obud.protocol.wire import crypto, encoding
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN, Status
from tests.support.air import PUBLIC_KEY, Car, Listener, forger, masquerade, with_altered_mac


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("known", [True, False])
def test_a_sender_cannot_fit_many_beacons_into_a_slot(policy, known):
    car, me = Car("a"), Listener(policy)
    if known:
        me.meet(car)
    for step in range(58):
        terms = (car.time(40) + step * 1700, car.certificate.raw, bytes(10), UNKNOWN, [], None)
        signed = encoding.encode_signed_part(*terms)
        body = encoding.with_signature(signed, car.sender.sign(signed))
        me.hear(Beacon(encoding.with_mac(body, bytes(10))))
    me.verify()
    assert len(me.events(Accepted)) == 1 + known and me.balanced()


@pytest.mark.parametrize("policy", POLICIES)
def test_a_neighbor_that_had_to_be_forgotten_is_not_delivered_again(policy, monkeypatch):
    monkeypatch.setattr(bounds, "NEIGHBORS", 1)
    me, beacons = Listener(policy), [Car("a").beacon(0), Car("b").beacon(1)]
    for beacon in beacons * 2:
        me.hear(beacon)
        me.verify()
    assert len(me.events(Accepted)) == 2


@pytest.mark.parametrize("policy", ["triage", "paper", "signed-only"])
@pytest.mark.parametrize("key_comes_first", [True, False])
def test_a_fake_signature_does_not_shield_a_liar_from_evidence(policy, key_comes_first):
    liar, victim, me = Car("liar"), Car("victim"), Listener(policy)
    me.meet(liar, victim)
    sign, liar.sender.sign = liar.sender.sign, lambda _: wrong_signature(forger().rng)
    for slot in (1, 2):
        me.hear(liar.beacon(slot))
        me.verify()
    me.receiver.tick(me.now + SECOND)
    liar.sender.sign = sign
    me.hear(forgery := masquerade(victim.beacon(15)))
    me.hear(liar.beacon(16, vouching=[forgery]))
    while not me.receiver._neighbors[liar.certificate.raw].last_signed.hints:
        me.verify(1)
    if key_comes_first:
        me.hear(victim.beacon(17))
    me.verify()
    first, second = me.events(Distrusted)
    assert (first.lie, second.lie) == ("fake-signature", "false-hint") and me.balanced()
    assert Evidence(*second.proof).liar(PUBLIC_KEY, "") == liar.certificate.pseudonym


@pytest.mark.parametrize("policy", POLICIES)
def test_a_late_check_makes_a_neighbor_but_only_the_papers_policies_deliver(policy):
    car, me = Car("a"), Listener(policy)
    me.hear(late := car.beacon(0))
    me.now += 1500 * MS
    me.verify()
    assert car.certificate.raw in me.receiver._neighbors
    assert (me.route(late) is None) == (policy in ("triage", "signed-only")) and me.balanced()


@pytest.mark.parametrize("policy", ["paper", "triage"])
def test_audits_get_at_most_a_quarter_of_a_busy_verifier(policy):
    honest, victim, me = Car("h"), Car("v"), Listener(policy, spot_share=0)
    me.meet(honest, victim)
    for slot in range(1, 120, 2):
        me.hear(altered := with_altered_mac(victim.beacon(slot)), 90 * MS)
        me.hear(honest.beacon(slot + 2, vouching=[altered]))
        me.verify(1)
    me.jobs.clear()
    for seed in range(100):
        me.receiver.receive(forger(seed).random_forgery(me.now), me.now)
    hinted = {event.beacon.raw for event in me.events(Accepted) if event.by == "hint"}
    me.verify(80)
    assert len(hinted) > 25 and 0 < sum(job.beacon.raw in hinted for job in me.jobs) <= 21


@pytest.mark.parametrize("policy", ["triage", "paper", "tesla-only", "tesla-fcfs"])
def test_demands_get_every_other_check_and_no_more(policy):
    car, me = Car("a"), Listener(policy, spot_share=0)
    me.meet(car)
    beacons = [car.beacon(slot) for slot in range(1, 12)]
    for beacon in beacons:
        me.hear(beacon)
    for seed in range(20):
        me.receiver.receive(forger(seed).random_forgery(me.now), me.now)
    for beacon in beacons[:10]:
        me.receiver.demand(beacon.pseudonym, beacon.time)
    me.verify(10)
    assert len(me.events(Checked)) == 5


def test_a_beacon_with_four_hints_is_at_most_309_bytes():
    car = Car("a")
    widest = Status(-89.9, -179.9, 655, 359, 655)
    assert len(car.beacon(1, vouching=[car.beacon(0)] * 4, status=widest).raw) == 309


def test_a_chains_last_key_is_never_disclosed():
    car = Car("a", lifetime_s=1)
    sent = [car.sender.beacon(car.time(slot)) for slot in range(15)]
    last, disclosed = Beacon(sent[9]), Counter(Beacon(raw).key for raw in sent if raw)
    assert len(disclosed) == 10 and not any(sent[10:])
    assert all(crypto.mac_of(key, last.raw[:-11]) != last.mac for key in disclosed)
    assert last.time + SLOT >= car.certificate.not_after

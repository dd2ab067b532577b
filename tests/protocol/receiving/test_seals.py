"""How long a seal counts, and what becomes of a sealed beacon that fails its check."""

import pytest

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import DENM, wrong_signature
from obud.protocol import bounds
from obud.protocol.constants import FORECAST_MARK, SLOT
from obud.protocol.events import Accepted, Checked, Distrusted, Retracted
from obud.protocol.wire import encoding
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN
from tests.support.air import Car, ForecastingCar, Listener, forger, masquerade, with_altered_mac

GROUND = 54490
"""A payload that was searched for, so that its beacon's hint begins with the mark."""


def sealing(car, slot, *sealed, payload=None, signed=True):
    """A beacon that seals a DENM for each of up to two slots."""

    def secret_and_seal(slot, payload):
        return car.sender.secret_and_seal(car.time(slot), encoding.content_of(UNKNOWN, payload))

    seals = [secret_and_seal(each, DENM)[1] for each in sealed] + [bytes(10)] * 2
    hints, sign = encoding.forecast_hints(secret_and_seal(slot, payload)[0], *seals[:2]), None
    if not signed:
        sign, car.sender.sign = car.sender.sign, lambda _: wrong_signature(forger().rng)
    datagram = car.sender.beacon(car.time(slot), UNKNOWN, hints, payload)
    car.sender.sign = sign or car.sender.sign
    return Beacon(datagram)


def met(car, **rules):
    me = Listener("triage", spot_share=0, **rules)
    me.meet(car)
    return me


def by_seal(me):
    return [event.beacon.raw for event in me.events(Accepted) if event.forecast]


def retracted(me):
    return sorted(event.beacon.raw for event in me.events(Retracted))


@pytest.mark.parametrize(
    ("between", "slot", "counts"),
    [
        ((), 2, True),
        ((2,), 3, True),
        ((2,), 4, True),
        ((2, 3), 4, False),
        ((2, 11), 12, False),
        ((2, 3), 12, False),
        ((10, 11), 12, False),
        ((20,), 33, True),
        ((20,), 34, False),
    ],
)
def test_a_seal_counts_for_the_next_two_beacons_within_32_slots(between, slot, counts):
    me = met(car := Car("a"))
    for beacon in (sealing(car, 1, slot), *map(car.beacon, between)):
        me.hear(beacon)
        me.verify()
    me.hear(opening := sealing(car, slot, payload=DENM))
    assert by_seal(me) == [opening.raw] * counts


def test_a_seal_does_not_count_for_an_earlier_slot():
    me = met(car := Car("a"))
    earlier = sealing(car, 1, payload=DENM)
    me.hear(sealing(car, 2, 1))
    me.verify()
    me.hear(earlier, 150 * MS)
    assert not by_seal(me)


def test_a_seal_does_not_count_for_its_own_slot():
    me, twin = met(car := Car("a")), Car("a")
    me.hear(sealing(car, 1, 1), 990 * MS)
    me.now += 20 * MS  # It is signed, but too late, so its slot stays open.
    me.verify()
    me.receiver.receive(sealing(twin, 1, payload=DENM).raw, car.time(1) + 500 * MS)
    assert me.dropped == {"too_late": 1} and not by_seal(me)


def test_late_copies_void_no_seals_and_close_no_route():
    me = met(car := ForecastingCar("a"))
    beacons = [car.beacon(slot) for slot in range(1, 40)]
    for lost, first, second in zip(beacons[::3], beacons[1::3], beacons[2::3], strict=True):
        me.hear(first)
        me.hear(lost, 110 * MS)
        assert me.receiver.snapshot().mac_closed == 0
        me.hear(second)
    assert sorted(by_seal(me)) == sorted(each.raw for each in beacons) and len(me.jobs) == 2


def test_old_beacons_that_are_checked_late_do_not_push_out_newer_seals():
    me = met(car := Car("a"))
    old = [sealing(car, slot) for slot in (1, 2, 3)]
    me.hear(sealing(car, 4, 5))
    me.verify()
    for beacon in old:
        me.hear(beacon, me.now - beacon.time)
        me.verify()
    me.hear(opening := sealing(car, 5, payload=DENM))
    assert by_seal(me) == [opening.raw]


def test_a_seal_that_comes_to_count_accepts_what_waits_for_it():
    me = met(car := Car("a"))
    me.hear(sealing(car, 1, 2, 3), 150 * MS)
    job = me.receiver.next_job(me.now, me.now)
    opening = [sealing(car, slot, payload=DENM) for slot in (2, 3)]
    for beacon in (opening[0], masquerade(opening[0], mac_key=opening[1].key), opening[1]):
        me.hear(beacon, 150 * MS)
    me.receiver.finish(job, job.run(), me.now)
    assert by_seal(me) == [each.raw for each in opening] and me.events(Accepted)[-1].at == me.now
    assert me.dropped == {"duplicate": 1} and me.balanced()


@pytest.mark.parametrize(
    ("signed_first", "denm", "audited"), [(False, True, 1), (True, True, 0), (False, False, 0)]
)
def test_a_denm_that_rests_on_an_unsigned_seal_is_audited_at_once(signed_first, denm, audited):
    me = met(car := ForecastingCar("a"))
    for slot in (1, 2, 3, 4):
        me.hear(last := car.beacon(slot, UNKNOWN, lambda *_: DENM if denm else None))
        if slot < 4:
            me.verify(10 * (slot < 3))
        if slot == 3 and signed_first:
            me.receiver.demand(last.pseudonym, last.time)
            me.verify()
    me.verify()
    assert (
        last.raw in by_seal(me) and [job.beacon.raw for job in me.jobs].count(last.raw) == audited
    )


def test_beacons_without_a_forecast_push_out_no_seals():
    me = met(car := Car("a"))
    me.hear(sealing(car, 1, 2))
    me.verify()
    opening = sealing(car, 2, payload=DENM)
    for slot in (3, 4, 5):
        me.hear(car.beacon(slot))
        me.verify()
    me.hear(opening, 350 * MS)
    assert by_seal(me) == [opening.raw]


def a_lie(signed_sealer):
    me = met(car := Car("a"))
    me.hear(sealer := sealing(car, 1, 2, signed=signed_sealer))
    me.hear(lie := with_altered_mac(sealing(car, 2, payload=DENM, signed=False)))
    assert by_seal(me) == [lie.raw]
    return car, me, sealer, lie


@pytest.mark.parametrize("later", [0, 31, 40])
@pytest.mark.parametrize("signed", [True, False])
def test_a_sealed_beacon_that_fails_stands_only_on_a_signed_seal(signed, later):
    car, me, sealer, lie = a_lie(signed)
    me.receiver.demand(lie.pseudonym, lie.time)
    for slot in range(3, 3 + later):  # The check is slow, and these push both out of `recent`.
        me.hear(car.beacon(slot))
    me.jobs.clear()
    me.verify(1)
    assert not me.events((Checked, Retracted))
    me.verify(1)
    assert [job.beacon.raw for job in me.jobs] == [lie.raw, sealer.raw]
    [answer] = me.events(Checked)
    assert not answer.valid and (answer.sealer and answer.sealer.raw) == (
        sealer.raw if signed else None
    )
    assert all(each.at == me.now for each in me.events(Retracted))
    assert retracted(me) == ([] if signed else sorted([sealer.raw, lie.raw]))
    me.verify()
    me.receiver.tick(me.now + 2 * SECOND)
    assert len(me.events(Distrusted)) == (not signed)


def test_a_demand_between_the_two_checks_waits_for_the_second():
    _, me, sealer, lie = a_lie(signed_sealer=True)
    me.receiver.demand(lie.pseudonym, lie.time)
    me.verify(1)
    me.receiver.demand(lie.pseudonym, lie.time)
    assert not me.events(Checked)
    me.verify()
    me.receiver.demand(lie.pseudonym, lie.time)
    assert [each.sealer.raw for each in me.events(Checked)] == [sealer.raw] * 2


def test_when_a_sealer_fails_what_it_sealed_is_checked_and_its_other_seal_is_void():
    car, me = Car("a"), Listener("triage", spot_share=0)
    me.meet(car)
    me.hear(sealer := sealing(car, 1, 2, 3, signed=False))
    me.hear(first := sealing(car, 2, payload=DENM, signed=False))
    me.receiver.demand(sealer.pseudonym, sealer.time)
    me.verify()
    assert retracted(me) == sorted([sealer.raw, first.raw])
    me.hear(sealing(car, 3, payload=DENM, signed=False))
    assert by_seal(me) == [first.raw]
    assert [each.beacon.time for each in me.receiver.sightings()] == [car.time(0)]


def test_a_liars_seals_accept_nothing_and_its_copies_are_retracted():
    car, me, _, lie = a_lie(signed_sealer=True)
    me.receiver.demand(lie.pseudonym, lie.time)
    me.hear(forgery := Beacon(forger().random_forgery(me.now)))
    me.verify()
    assert not retracted(me)
    me.hear(car.beacon(3, [forgery]))
    me.verify()
    me.hear(sealing(car, 4, 5))
    me.verify()
    me.hear(sealing(car, 5, payload=DENM))
    assert len(me.events(Distrusted)) == 1 and by_seal(me) == retracted(me) == [lie.raw]


@pytest.mark.parametrize(("junk", "caught"), [(0, True), (7, True), (8, False)])
def test_other_content_under_a_fitting_mac_is_a_lie_among_the_first_eight(junk, caught):
    me, twin = met(car := Car("a")), Car("a")
    me.hear(sealing(car, 1, 2))
    me.verify()
    me.hear(opening := with_altered_mac(sealing(car, 2, payload=DENM)))
    me.hear(with_altered_mac(masquerade(opening, status=UNKNOWN, payload=DENM)))
    for seed in range(junk):
        me.hear(masquerade(opening, seed))
    me.hear(twin.beacon(2))
    me.hear(car.beacon(3))
    me.receiver.tick(me.now + SECOND)
    assert [each.lie for each in me.events(Distrusted)] == ["false-seal"] * caught


def test_other_content_that_comes_after_its_key_was_public_frames_nobody():
    me = met(car := ForecastingCar("a"))
    sealed, lost = car.beacon(1), car.beacon(2)
    me.hear(sealed := with_altered_mac(sealed))
    me.hear(masquerade(sealed, mac_key=lost.key, payload=DENM), 110 * MS)
    me.hear(car.beacon(3))
    me.receiver.tick(me.now + SECOND)
    assert sealed.raw in by_seal(me) and not me.events(Distrusted)


def test_a_late_copy_whose_mac_is_seen_to_fail_is_dropped_though_it_opens_a_seal():
    me = met(car := ForecastingCar("a"))
    lost = car.beacon(1)
    me.hear(car.beacon(2))
    me.hear(with_altered_mac(lost), 110 * MS)
    assert me.dropped == {"bad_mac": 1} and me.balanced()


def test_a_sender_keeps_three_sealers_and_32_beacons():
    me = met(car := ForecastingCar("a"))
    for slot in range(1, 50):
        me.hear(car.beacon(slot))
    [neighbor] = me.receiver._neighbors.values()
    assert len(neighbor.sealers) == 3 and len(neighbor.recent) == bounds.RECENT_BEACONS == 32
    assert me.now - neighbor.sealers[0].beacon.time < 2 * SLOT


@pytest.mark.parametrize("policy", ["paper", "triage"])
def test_we_give_no_hint_that_begins_with_the_mark(policy):
    """An insider grinds such beacons, so that our two last hints read as its seal."""
    insider, me = Car("insider"), Listener(policy, forecasts=False)
    me.meet(insider)
    honest = insider.beacon(1)
    terms = insider.time(2), honest.certificate, insider.beacon(2).key, UNKNOWN, []
    signed = encoding.encode_signed_part(*terms, GROUND.to_bytes(4))
    body = encoding.with_signature(signed, insider.sender.sign(signed))
    assert Beacon(encoding.with_mac(body, bytes(10))).digest.startswith(FORECAST_MARK)
    for beacon in (honest, ground := Beacon(encoding.with_mac(body, bytes(10)))):
        me.hear(beacon)
        me.verify()
    hints = me.receiver.take_hints(me.now, 0)
    assert me.route(ground) and honest.digest in hints and ground.digest not in hints

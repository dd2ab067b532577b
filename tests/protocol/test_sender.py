from dataclasses import replace
from itertools import pairwise

from obud.base.units import SECOND
from obud.protocol.constants import SLOT
from obud.protocol.sender import Sender
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from tests.support.air import START, Car, Listener, credential, forger


def test_each_slot_of_a_life_continues_the_chain_of_the_one_before():
    car = Car("a", lifetime_s=3)
    beacons = [car.beacon(slot) for slot in range(30)]
    assert all(b.continues(a) and a.mac_fits(b) for a, b in pairwise(beacons))
    assert car.sender.beacon(car.time(30)) is None


def test_a_beacon_discloses_only_the_key_of_the_slot_before():
    car = Car("a")
    first, second, later = car.beacon(0), car.beacon(1), car.beacon(7)
    assert first.mac_fits(second) and second.mac_fits(later) and later.continues(first)
    assert crypto.mac_of(first.key, first.raw[:-11]) != first.mac


def test_a_mac_that_has_fitted_one_key_fits_no_other():
    car = Car("a")
    first, second = car.beacon(0), car.beacon(1)
    impostor = Beacon(forger().forgery(second.time, second.certificate))
    assert [first.mac_fits(later) for later in (second, impostor, second)] == [True, False, True]


def test_no_key_is_disclosed_before_its_slot_has_ended():
    car = Car("a")
    assert Beacon(car.sender.beacon(car.time(4) - 1)).time == car.time(3)


def test_a_slot_is_never_used_twice_even_after_a_restart_or_a_step_back():
    car = Car("a")
    car.beacon(5)
    for sender in (car.sender, Sender(credential("a"), last_used=car.time(5))):
        assert sender.beacon(car.time(5) + 10) is None
        assert sender.beacon(car.time(2)) is None
        assert sender.next_slot(car.time(0)) == car.time(6)


def test_a_restart_continues_the_same_chain():
    assert Car("a").beacon(9).continues(Car("a").beacon(2))


def test_slots_lie_within_the_certificate():
    car = Car("a")
    assert car.sender.beacon(car.time(0) - 1) is None
    assert car.beacon(599).time < START + 60 * SECOND
    assert car.sender.next_slot(0) is None
    assert car.sender.beacon(car.time(600)) is None


def test_each_pseudonym_has_a_phase_of_its_own():
    phases = [Car(name, lifetime_s=1).sender.phase for name in range(50)]
    assert len(set(phases)) == 50
    assert min(phases) < SLOT * 0.2 and max(phases) > SLOT * 0.8


def test_a_receiver_follows_any_phase_and_chain_and_ours_need_the_private_seed():
    held = credential("a")
    ours, other = Sender(held), Sender(replace(held, seed=bytes(32)), phase=4242)
    other.sign = ours.sign  # All that is public is the same.
    assert Sender(replace(held, seed=bytes(32))).phase != ours.phase
    keys = set()
    for sender in (ours, other):
        me = Listener()
        beacons = [Beacon(sender.beacon(sender.next_slot(0))) for _ in range(3)]
        me.hear(beacons[0])
        me.verify()
        for beacon in beacons[1:]:
            me.hear(beacon)
        assert me.route(beacons[1]) == "mac"
        keys |= {beacon.key for beacon in beacons}
    assert len(keys) == 6

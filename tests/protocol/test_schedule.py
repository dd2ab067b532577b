import pytest

from obud.base.units import MS
from obud.protocol.constants import SLOT
from obud.protocol.schedule import Schedule
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN
from tests.support.air import Car, Listener


def schedule_of(car, me=None, grace=0):
    schedule = Schedule((me or Listener()).receiver.take_hints, False, grace)
    schedule.change_pseudonym(car.sender, 0)
    return schedule


@pytest.mark.parametrize(("rate_hz", "step"), [(10, 1), (5, 2), (4, 3), (1, 10)])
def test_a_pseudonyms_beacons_come_evenly_from_its_first_slot_to_its_end(rate_hz, step):
    schedule, times = schedule_of(car := Car("a", lifetime_s=3)), [0]
    schedule.set_rate(rate_hz)
    while slot := schedule.next_slot(times[-1]):
        times.append(Beacon(schedule.beacon(slot, UNKNOWN)).time)
    assert times[1:] == [car.time(slot) for slot in range(0, 30, step)]
    assert 0 <= times[1] - car.certificate.not_before < SLOT


def test_a_slot_is_skipped_once_its_grace_has_passed_and_all_at_rate_0():
    schedule = schedule_of(car := Car("a"), grace=50 * MS)
    assert schedule.next_slot(car.time(3) + 50 * MS) == car.time(3)
    assert schedule.next_slot(car.time(3) + 51 * MS) == car.time(4)
    schedule.set_rate(0)
    assert schedule.next_slot(car.time(3)) is None


def test_no_hint_is_carried_over_to_a_new_pseudonym():
    me, old, new = Listener(), Car("old"), Car("new")
    me.meet(Car("other"))
    schedule = schedule_of(old, me)
    assert Beacon(schedule.beacon(old.time(2), UNKNOWN)).hints
    schedule.change_pseudonym(new.sender, old.time(2))
    assert not Beacon(schedule.beacon(new.time(4), UNKNOWN)).hints

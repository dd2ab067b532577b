import pytest

from obud.base.units import MS, SECOND
from obud.protocol.constants import SLOT
from obud.protocol.reasons import Cause
from obud.protocol.schedule import Schedule
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN, Status
from tests.support.air import START_S, ForecastingCar, credential

HERE = Status(59.0, 18.0, 20.0, 90.0)


def test_four_signed_copies_leave_within_12_ms_and_say_the_same():
    car = ForecastingCar("a")
    car.beacon(0)
    now = raised = car.time(0) + 30 * MS
    assert car.schedule.alert(now, Cause.SWERVE, HERE, b"why")
    times, copies = [], []
    while (now := car.schedule.next_copy(now)) is not None:
        times.append(now - raised)
        copies.append(Beacon(car.schedule.copy(now)[0]))
    assert len(copies) == 4 and times[0] == 0 and 6 * MS <= times[-1] <= 12 * MS
    said = {(each.time, each.cause, each.status, each.payload, each.signed()) for each in copies}
    assert said == {(raised, Cause.SWERVE, HERE, b"why", True)}


def test_no_token_is_disclosed_twice_or_in_a_beacon():
    car, tokens, beacons = ForecastingCar("a"), [], b""
    for slot in range(40):
        beacons += car.beacon(slot).raw
        for cause in (Cause.BRAKING, Cause.MESSAGE):
            tokens += [t for copy in car.alert(car.time(slot) + MS, cause) for t in copy.hints]
    assert len(tokens) == len(set(tokens)) > 400
    assert not any(token[6:] in beacons for token in tokens)


def test_a_beacon_is_the_same_whether_alerts_are_on_or_off():
    beacons = []
    for alerts in (True, False):
        schedule = Schedule(lambda *_: (), forecasts=True, alerts=alerts)
        schedule.change_pseudonym(sender := Sender(credential("a")), 0)
        beacons.append(schedule.beacon(slot := sender.next_slot(0), HERE))
        assert schedule.alert(slot + MS, Cause.BRAKING, HERE) == alerts
    assert beacons[0] == beacons[1]


def test_messages_raise_five_alerts_a_second_and_hold_up_no_stop():
    car = ForecastingCar("a")
    raised = [car.alert(car.time(0) + n * 10 * MS, Cause.MESSAGE) for n in range(400)]
    assert 20 <= sum(map(bool, raised)) <= 22
    assert car.alert(car.time(40), Cause.BRAKING)


def test_each_alert_has_a_time_of_its_own_which_is_no_slots():
    car = ForecastingCar("a")
    times = {car.alert(car.time(1), cause)[0].time for cause in Cause}
    assert len(times) == 3 and car.time(1) not in times


def test_a_silent_car_raises_none():
    car = ForecastingCar("a")
    car.schedule.set_rate(0)
    assert not car.alert(car.time(1))


def test_nothing_of_an_alert_crosses_a_change_of_pseudonym():
    car = ForecastingCar("a", lifetime_s=1)
    car.beacon(9)
    end = (START_S + 1) * SECOND
    assert len(car.alert(end - MS)) == 1
    assert not car.alert(end)
    assert car.schedule.alert(end - MS // 2, Cause.MESSAGE, UNKNOWN)
    car.schedule.change_pseudonym(Sender(credential("b", start_s=START_S + 1)), end)
    assert car.schedule.next_copy(end) is None
    assert {each.hints for each in car.alert(end + MS)} == {()}


@pytest.mark.parametrize("step", [SLOT, -SLOT])
def test_copies_that_a_stall_or_a_clock_step_has_outdated_are_given_up(step):
    car = ForecastingCar("a")
    assert car.schedule.alert(now := car.time(5) + MS, Cause.BRAKING, HERE)
    assert car.schedule.next_copy(now + step) is None

from obud.base.units import SECOND
from obud.lab.scenario.referee import REMEMBERED, Referee
from obud.protocol.constants import SLOT
from tests.support.air import Car


def test_the_genuine_beacons_that_are_remembered_are_bounded():
    referee, car = Referee(set()), Car("a", lifetime_s=300)
    car.number = 0
    for slot in range(0, 3000, SECOND // SLOT):
        referee.sent(car, car.beacon(slot), car.time(slot))
    assert len(referee._originals) == REMEMBERED // SECOND + 1

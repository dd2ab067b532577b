from collections import Counter
from random import Random

import pytest

from obud.base.units import SECOND
from obud.protocol.receiving.parts.life_cycle import CHECKING, KNOWN
from obud.protocol.receiving.records import Entry
from obud.protocol.receiving.scheduler import ALWAYS, ORDER, PEACE, Scheduler, Source, Work
from tests.support.air import Car

BEACON = Car("a").beacon(0)


class Endless:
    """Classes that never run out of work."""

    def __init__(self, *classes, spot_share=0):
        self.last = None
        sources = {each: Source(ALWAYS, lambda *_, it=each: self._take(it)) for each in classes}
        self.scheduler = Scheduler(sources, spot_share, Random(1))

    def _take(self, work):
        self.last, entry = work, Entry(BEACON, 0, True)
        entry.move(KNOWN)
        entry.move(CHECKING)
        return entry

    def run(self, checks, false=()):
        served = []
        for _ in range(checks):
            entry = self.scheduler.choose(0, 0)
            entry.checked(self.last not in false)
            self.scheduler.done(entry, 0)
            served.append(self.last)
        return served

    def shares(self, false=()):
        self.run(16_000, false)
        return {work: n / 4000 for work, n in Counter(self.run(4000, false)).items()}


def test_every_class_has_a_row():
    assert {row.work for row in ORDER} == set(Work)


@pytest.mark.parametrize(
    ("work", "genuine", "false"),
    [
        (Work.ALERTS, 15 / 16, 15 / 16),
        (Work.STRANGERS_ALERTS, 3 / 4, 1 / 50),
        (Work.CONFIRMING_ALERTS, 1 / 2, 1 / 2),
        (Work.EMERGENCIES, 3 / 4, 3 / 4),
        (Work.FARTHER_EMERGENCIES, 1 / 4, 1 / 20),
        (Work.STRANGERS_EMERGENCIES, 3 / 4, 1 / 20),
        (Work.DEMANDS, 1 / 2, 1 / 2),
        (Work.AUDITS, 1 / 5, 1 / 5),
        (Work.UNCONFIRMED, 1 / 16, 1 / 16),
        (Work.SPOT_CHECKS, 0.03, 0.03),
        (Work.SUCCESSORS, 1, 0.1),
        (Work.STEADY, 1, 1 / 5),
        (Work.HINTED, 1 / 16, 1 / 16),
        (Work.LINKED, 1 / 16, 1 / 64),
        (Work.LONERS, 0.02 + 0.98 / 16, 0.02 + 0.98 / 16 / 50),
        (Work.SUSPECTED_EMERGENCIES, 1 / 16, 1 / 16),
        (Work.SUSPECTED, 0.02, 0.02),
        (Work.LATE, 1 / 16, 1 / 16),
    ],
)
def test_beside_busy_neighbors_each_class_gets_its_share(work, genuine, false):
    for failing, expected in (((), genuine), ((work,), false)):
        shares = Endless(work, Work.TIMELY, spot_share=0.03).shares(failing)
        assert shares[work] == pytest.approx(expected, rel=0.03)


def test_false_work_in_every_class_at_once_starves_none():
    classes = {row.work for row in ORDER if row.share < 1 or row.floor}
    classes -= {Work.RIVALS, Work.DOUBTED_ALERTS}  # These get only what the others leave.
    classes -= {Work.ALERTS, Work.CONFIRMING_ALERTS}  # Each takes a token, so they are not endless.
    road = Endless(*classes, Work.TIMELY, spot_share=0.02)
    served = Counter(road.run(20_000, false=classes))
    assert served.keys() == classes | {Work.TIMELY}


def test_spare_time_goes_by_the_shares_and_last_to_audits():
    classes = (Work.AUDITS, Work.SPOT_CHECKS, Work.LINKED, Work.SUSPECTED)
    shares = Endless(*classes, spot_share=0.02).shares(false=classes)
    assert shares[Work.AUDITS] == pytest.approx(0.2, abs=0.002) and shares[Work.SPOT_CHECKS] < 0.02
    assert shares[Work.LINKED] / shares[Work.SUSPECTED] == pytest.approx(12.5, rel=0.25)
    assert Endless(Work.AUDITS).shares() == {Work.AUDITS: 1}
    assert Endless(Work.SPOT_CHECKS, spot_share=0.02).scheduler.choose(0, 0) is None


def test_a_class_does_not_interrupt_its_own_check():
    road = Endless(Work.STRANGERS_EMERGENCIES, Work.TIMELY)
    road.scheduler.choose(0, 0)
    assert road.run(3) == [Work.TIMELY] * 3


def test_what_a_flood_has_taught_is_forgotten_in_peace():
    road = Endless(Work.STEADY, Work.TIMELY)
    road.run(2000, false=[Work.STEADY])
    road.scheduler.tick(PEACE - SECOND)
    assert Work.TIMELY in road.run(3, false=[Work.STEADY])
    road.scheduler.tick(PEACE + SECOND)
    assert road.run(5) == [Work.STEADY] * 5

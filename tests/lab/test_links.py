from collections import namedtuple
from itertools import pairwise
from random import Random
from statistics import fmean

import pytest

from obud.lab.links import Links
from obud.research import simulate
from tests.support.live import assert_refused, obud

A, B = map(namedtuple("End", "number"), (2, 3))


def loss_after_a_loss(lost):
    return fmean(second for first, second in pairwise(lost) if first)


@pytest.mark.parametrize(("loss", "burst"), [(0.2, None), (0.2, 0.6), (0.57, 0.82), (0.2, 0)])
def test_each_link_keeps_its_share_of_losses_and_has_its_own_bursts(loss, burst):
    links = Links(loss, burst, Random(1))
    heard = [links.hearers(1, [A, B]) for _ in range(30_000)]
    lost = [A not in each for each in heard]
    assert fmean(lost) == pytest.approx(loss, abs=0.02)
    assert loss_after_a_loss(lost) == pytest.approx(loss if burst is None else burst, abs=0.02)
    assert fmean(not each for each in heard) == pytest.approx(loss**2, abs=0.02)


@pytest.mark.parametrize(("loss", "hearers"), [(0, [A]), (1, [])])
def test_no_burst_changes_a_perfect_or_a_dead_link(loss, hearers):
    links = Links(loss, 0.5, Random(1))
    assert all(links.hearers(1, [A]) == hearers for _ in range(100))


def test_a_cut_holds_both_ways_unless_told_otherwise():
    links = Links(0, None, Random(1))
    links.set_cut(2, 3, True)
    assert links.hearers(2, [B]) == links.hearers(3, [A]) == [] and links.hearers(1, [A]) == [A]
    links.set_cut(2, 3, False, both_ways=False)
    assert (links.hearers(2, [B]), links.hearers(3, [A])) == ([B], [])


def test_in_the_simulator_bursts_lose_as_much_but_leave_older_knowledge():
    even, bursty = (simulate(neighbors=8, seconds=12, burst=b, crowd=True) for b in (None, 0.8))
    assert bursty.summary["delivery"] == pytest.approx(0.8, abs=0.08)
    ages = [each.summary["awareness"]["age_ms"]["mean"] for each in (even, bursty)]
    assert ages[1] > 1.4 * ages[0]


def test_a_burst_that_no_pattern_has_is_refused():
    assert_refused(obud("sim", "static", "--loss", 0.8, "--burst", 0.5), 2, "burst", "0.76")
    with pytest.raises(ValueError, match="burst"):
        simulate(loss=0.8, burst=0.5)

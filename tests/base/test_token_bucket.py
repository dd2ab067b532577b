import pytest

from obud.base.token_bucket import TokenBucket
from obud.base.units import SECOND


def test_it_gives_its_burst_and_then_its_rate_however_long_it_has_rested():
    bucket = TokenBucket(5, burst_s=4)
    for now in (100 * SECOND, 10_000 * SECOND):
        assert sum(bucket.spend(1, now) for _ in range(100)) == 20
        assert sum(bucket.spend(1, now + SECOND) for _ in range(100)) == 5


def test_a_clock_that_goes_back_neither_fills_nor_stops_it():
    bucket = TokenBucket(5)
    assert bucket.spend(5, 100 * SECOND) and not bucket.spend(1, 50 * SECOND)
    assert bucket.spend(5, 51 * SECOND)


def test_a_debt_is_paid_off_at_its_rate():
    bucket = TokenBucket(0.25, burst_s=2)
    bucket.borrow(1.5, SECOND)
    assert [bucket.wait_s(n * SECOND) for n in (1, 4, 5, 9)] == pytest.approx([4, 1, 0, 0])
    bucket.borrow(0.25, 9 * SECOND, from_savings=False)
    assert bucket.wait_s(9 * SECOND) == pytest.approx(1)

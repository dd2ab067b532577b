import time

import pytest

from obud.base.units import MS
from obud.daemon.right_of_way import RightOfWay

NOW = 1_800_000_000_000_000


@pytest.mark.parametrize(
    ("due_in_ms", "work_ms", "wait_ms"),
    [(50, 10, 0), (12, 10, 15), (2, 0, 5), (-2, 40, 1), (-4, 40, 0), (10**7, 50, 0)],
)
def test_work_waits_only_if_it_would_touch_our_beacon(monkeypatch, due_in_ms, work_ms, wait_ms):
    monkeypatch.setattr(time, "time_ns", lambda: NOW * 1000)
    rule = RightOfWay()
    rule.next_beacon = NOW + due_in_ms * MS
    assert rule.wait_s(work_ms / 1000) == pytest.approx(wait_ms / 1000)

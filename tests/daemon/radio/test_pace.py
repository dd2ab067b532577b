import time

from obud.daemon.radio.pace import Pace


def test_only_a_loaded_loop_or_a_flood_is_read_by_timer():
    pace, began, used_s = Pace(), time.monotonic(), time.thread_time()
    assert not pace.wants_timer(5, began) and pace.wants_timer(50, began)
    while time.thread_time() < used_s + 0.05:
        pass
    assert pace.wants_timer(5, began + 0.1) and not pace.wants_timer(1, began + 0.1)
    assert not pace.wants_timer(5, began + 100)

"""A real daemon whose wall clock is moved by libfaketime."""

import time
from pathlib import Path

import pytest

from tests.support.live import Recorder, await_log, require, status, until

YEAR_S = 365 * 86_400


@pytest.fixture
def start(fleet, monkeypatch):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    require(library, "libfaketime is not installed")
    file = fleet.folder / "offset"

    def set_offset(seconds):
        file.with_suffix(".new").write_text(f"{seconds:+d}\n")
        file.with_suffix(".new").replace(file)

    def start(offset_s):
        set_offset(offset_s)
        with monkeypatch.context() as patch:
            patch.setenv("LD_PRELOAD", str(library))
            patch.setenv("FAKETIME_TIMESTAMP_FILE", str(file))
            patch.setenv("FAKETIME_NO_CACHE", "1")
            patch.setenv("DONT_FAKE_MONOTONIC", "1")
            patch.setenv("FAKETIME_FORCE_MONOTONIC_FIX", "0")
            # libfaketime breaks the sleep that the throttle uses.
            return fleet.vehicle("pi", "--verify-ms", 0), set_offset

    return start


@pytest.mark.parametrize(
    ("years", "problem", "words"),
    [(-5, "clock_skew", "before the credentials"), (5, "only_stale", "ran out")],
)
def test_it_starts_years_off_says_so_and_recovers(fleet, start, years, problem, words):
    other = fleet.vehicle("other")
    pi, set_offset = start(years * YEAR_S)
    wrong = until(lambda: (now := status(pi))["problems"].get(problem) and now)
    assert words in wrong["problems"]["credentials"] and wrong["sent"] == 0
    set_offset(0)
    until(lambda: status(pi)["neighbors"] == status(other)["neighbors"] == 1)
    until(lambda: status(pi)["health"] == "ok")
    await_log(pi, "clock stepped")


def test_after_a_step_back_no_slot_is_reused_even_by_a_new_process(start):
    pi, set_offset = start(0)
    before = Recorder(pi)
    until(lambda: before.of("sent"))
    set_offset(-5)
    until(lambda: "clock_behind" in status(pi)["problems"])
    pi.process.kill()
    pi.process.wait()
    newest = max(event["time"] for event in before.of("sent"))
    pi, _ = start(round(newest - time.time()) - 6)
    after = Recorder(pi)
    assert until(lambda: after.of("sent"), 40)[0]["time"] > newest
    await_log(pi, "clock went back")


@pytest.mark.parametrize("corrected", ["while it runs", "between two runs"])
def test_after_a_kill_a_clock_that_was_fast_blinds_nobody_once_it_is_right(fleet, start, corrected):
    fleet.vehicle("other")
    pi, _ = start(0)
    until(lambda: status(pi)["neighbors"])
    pi.process.kill()
    pi.process.wait()
    pi, set_offset = start(50)
    until(lambda: (now := status(pi))["dropped"]["stale"] > 5 and now["sent"])
    if corrected == "between two runs":
        pi.process.terminate()
        pi.process.wait()
        pi, _ = start(0)
    set_offset(0)
    assert until(lambda: (now := status(pi))["neighbors"] and now)["dropped"]["duplicate"] < 5

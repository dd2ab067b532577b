import asyncio
import threading
import time
from random import Random

import pytest
import uvloop

from obud.daemon import verifier
from obud.daemon.verifier import Throttle, Verifier


def test_hand_overs_between_threads_cost_no_checks():
    throttle, rng, now, checks = Throttle(0.004), Random(1), 100.0, 0
    while now < 110:
        now = max(now, throttle.deadline(now, checks > 0)) + rng.uniform(0, 0.003)
        checks += 1
    assert checks == pytest.approx(2500, abs=1)


def test_idle_time_earns_nothing_and_a_stall_little():
    throttle = Throttle(0.004)
    assert throttle.deadline(50.0, back_to_back=False) == pytest.approx(50.004)
    free = sum(throttle.deadline(60.0, back_to_back=True) <= 60.0001 for _ in range(100))
    assert free == verifier.CREDIT_JOBS


class Job:
    authority = None

    def __init__(self, valid):
        self.valid, self.thread = valid, None

    def run(self):
        self.thread = threading.current_thread()
        return self.valid


@pytest.mark.parametrize(
    ("real_ms", "verify_ms", "on_the_loop"),
    [(0.1, 4, True), (0.1, 0.3, False), (0.1, 0, False), (1, 8, False)],
)
def test_checks_keep_their_pace_and_only_quick_ones_run_on_the_loop(
    monkeypatch, real_ms, verify_ms, on_the_loop
):
    monkeypatch.setattr(verifier, "real_cost_s", lambda: real_ms / 1000)
    jobs, results = [Job(number % 3 == 0) for number in range(20)], []

    async def main():
        waiting, enough, began = iter(jobs), asyncio.Event(), time.monotonic()

        def finish(job, valid):
            assert time.monotonic() - began >= (len(results) + 1) * verify_ms / 1000
            results.append((job, valid))
            if len(results) == 15:
                enough.set()

        checker = Verifier(verify_ms, lambda: next(waiting, None), finish)
        checker.wake()
        checker.wake()
        await asyncio.wait_for(enough.wait(), 20)
        checker.close()
        finished = len(results)
        await asyncio.sleep(0.05)
        assert len(results) == finished == sum(checker.checks.values())

    uvloop.run(main())
    assert results == [(job, job.valid) for job in jobs[: len(results)]]
    assert {job.thread is threading.current_thread() for job, _ in results} == {on_the_loop}

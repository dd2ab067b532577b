"""Checks signatures, no faster than an on-board unit would.

Checks run in a worker thread. But where the throttle spends most of each one waiting, a quick host
makes them on the loop: handing one over and back would cost as much as the check itself.
"""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from itertools import product
from queue import SimpleQueue

from nacl.signing import SigningKey

from obud.base.token_bucket import TokenBucket
from obud.base.units import SECOND
from obud.protocol.events import Job

QUICK_S = 0.0005
"""A slower check is left to the worker."""
LOOP_SHARE = 0.25
"""The most of its time that the loop gives to checks."""
CREDIT_JOBS = 4
"""How many checks may be quicker than `verify_ms`, to make up for a stall."""


def real_cost_s() -> float:
    key = SigningKey.generate()
    signed, began = key.sign(b""), time.thread_time()
    key.verify_key.verify(signed)
    return time.thread_time() - began


class Throttle:
    """Makes each check take its time. A fixed sleep would lose each hand-over between threads."""

    def __init__(self, cost_s: float) -> None:
        self.cost_s, self._time = cost_s, TokenBucket(1, CREDIT_JOBS * cost_s)

    def deadline(self, now_s: float, back_to_back: bool) -> float:
        """When a job that starts now may end. Idle time earns nothing."""
        self._time.borrow(self.cost_s, now := round(now_s * SECOND), from_savings=back_to_back)
        return now_s + self._time.wait_s(now)


class Verifier:
    """Asks for one job at a time, and reports its result when the throttle allows."""

    def __init__(
        self,
        verify_ms: float,
        next_job: Callable[[], Job | None],
        finish: Callable[[Job, bool], None],
        catch_up: Callable[[], None] = lambda: None,
    ) -> None:
        """`catch_up` comes before each result, so that the next choice is made on all the news."""
        self._catch_up = catch_up
        self._next_job, self._finish = next_job, finish
        self.throttle = Throttle(verify_ms / 1000)
        self._real_cost_s = min(real_cost_s() for _ in range(3))
        self._loop = asyncio.get_running_loop()
        self._jobs: SimpleQueue[tuple[Job, float] | None] = SimpleQueue()
        self._worker = threading.Thread(target=self._work, name="verifier", daemon=True)
        self._worker.start()
        self._busy = False
        self._closed = False
        self._started = 0.0
        self.busy_s = 0.0
        self.checks = dict.fromkeys(product(("certificate", "beacon"), ("valid", "invalid")), 0)

    def wake(self) -> None:
        """Start the next check, unless one is under way. A callback of ours may call this too."""
        if not self._busy:
            self._start(back_to_back=False)

    def _start(self, back_to_back: bool) -> None:
        self._busy = False
        if self._closed or (job := self._next_job()) is None:
            return
        self._busy = True
        self._started = time.monotonic()
        deadline = self.throttle.deadline(self._started, back_to_back)
        if self._real_cost_s < min(QUICK_S, LOOP_SHARE * self.throttle.cost_s):
            self._hold(job, job.run(), deadline)
        else:
            self._jobs.put((job, deadline))

    def _hold(self, job: Job, valid: bool, deadline: float) -> None:
        # The loop's timers count whole milliseconds, and may ring within the last one.
        left_ms = math.ceil((deadline - time.monotonic()) * 1000)
        self._loop.call_later(left_ms / 1000, self._release, job, valid, deadline)

    def _release(self, job: Job, valid: bool, deadline: float) -> None:
        if time.monotonic() < deadline:
            self._hold(job, valid, deadline)
        else:
            self._done(job, valid)

    def _work(self) -> None:
        for job, deadline in iter(self._jobs.get, None):
            valid = job.run()
            if (left_s := deadline - time.monotonic()) > 0:
                time.sleep(left_s)
            self._loop.call_soon_threadsafe(self._done, job, valid)

    def _done(self, job: Job, valid: bool) -> None:
        if self._closed:
            return
        subject = "beacon" if job.authority is None else "certificate"
        self.checks[subject, "valid" if valid else "invalid"] += 1
        self.busy_s += time.monotonic() - self._started
        # We stay busy through both callbacks, so neither can start a check, whatever it calls.
        try:
            try:
                self._catch_up()
            finally:
                self._finish(job, valid)
        finally:
            self._start(back_to_back=True)

    def close(self) -> None:
        self._closed = True
        self._jobs.put(None)
        self._worker.join()

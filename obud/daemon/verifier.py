"""Checks signatures in a worker thread, no faster than an on-board unit would."""

import asyncio
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

from obud.protocol.receiving.checks import Job


class Throttle:
    """Running deadlines. Sleeping a fixed time would lose each hand-over between the threads."""

    CREDIT_JOBS = 4

    def __init__(self, cost_s: float) -> None:
        self.cost_s = cost_s
        self._deadline = 0.0

    def deadline(self, now: float, back_to_back: bool) -> float:
        """When a job that starts `now` may end. Idle time earns nothing."""
        earliest = now - self.CREDIT_JOBS * self.cost_s if back_to_back else now
        self._deadline = max(self._deadline, earliest) + self.cost_s
        return self._deadline


class Verifier:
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
        self._loop = asyncio.get_running_loop()
        self._jobs: SimpleQueue[tuple[Job, float] | None] = SimpleQueue()
        self._worker = threading.Thread(target=self._work, name="verifier", daemon=True)
        self._worker.start()
        self._busy = False
        self._closed = False
        self._started = 0.0
        self.busy_s = 0.0
        self.checks = {
            (subject, valid): 0 for subject in ("certificate", "beacon") for valid in (True, False)
        }

    def wake(self, back_to_back: bool = False) -> None:
        """Start the next check, unless one is under way."""
        if self._busy or self._closed or (job := self._next_job()) is None:
            return
        self._busy = True
        self._started = time.monotonic()
        self._jobs.put((job, self.throttle.deadline(self._started, back_to_back)))

    def _work(self) -> None:
        for job, deadline in iter(self._jobs.get, None):
            valid = job.run()
            if (left_s := deadline - time.monotonic()) > 0:
                time.sleep(left_s)
            self._loop.call_soon_threadsafe(self._done, job, valid)

    def _done(self, job: Job, valid: bool) -> None:
        self.checks["beacon" if job.authority is None else "certificate", valid] += 1
        self.busy_s += time.monotonic() - self._started
        try:
            self._catch_up()
        finally:
            self._busy = False
            self._finish(job, valid)
            self.wake(back_to_back=True)

    def close(self) -> None:
        self._closed = True
        self._jobs.put(None)
        self._worker.join()

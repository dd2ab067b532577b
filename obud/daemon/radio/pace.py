import time

LIGHT_LOAD = 0.3
"""The share of a core up to which the loop counts as lightly loaded."""
GAUGE_S = 0.05
BUSY_BATCH = 2
FLOOD_BATCH = 12
"""More than a real channel brings between two reads by timer."""


class Pace:
    """Decides whether datagrams are read as they come, or by timer.

    At once, a sealed beacon waits for nothing. A timer saves a wake-up for each datagram.
    """

    def __init__(self) -> None:
        self._gauged_at, self._used_s = time.monotonic(), time.thread_time()
        self._loaded = False

    def wants_timer(self, batch_size: int, now: float) -> bool:
        """Whether the sockets should be read by timer. Call this on the loop, after each read."""
        if (elapsed_s := now - self._gauged_at) > GAUGE_S:
            used_s = time.thread_time()
            self._loaded = used_s - self._used_s > LIGHT_LOAD * elapsed_s
            self._gauged_at, self._used_s = now, used_s
        return batch_size >= (BUSY_BATCH if self._loaded else FLOOD_BATCH)

"""Shares the loop among clients, so that no number of them can cost a beacon."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

from obud.base import clock
from obud.base.token_bucket import TokenBucket
from obud.base.units import SECOND
from obud.daemon.right_of_way import RightOfWay
from obud.protocol.constants import SLOT

SHARE = 0.25
"""The share of the loop's time that all clients get together."""
BURST_S = 0.02
OVERHEAD_S = 0.00005
"""Reading a request and writing its reply, which happen outside its turn."""

T = TypeVar("T")


class Turns:
    """A queue for clients' work. It runs one piece at a time, and gives way to our beacon."""

    def __init__(self, right_of_way: RightOfWay) -> None:
        self._right_of_way, self._queue = right_of_way, asyncio.Lock()
        self._time, self._last_cost_s = TokenBucket(SHARE, BURST_S), 0.0

    async def take(self, work: Callable[[], T]) -> T:
        async with self._queue:
            await asyncio.sleep(self._time.wait_s(clock.monotonic()))
            if wait_s := self._right_of_way.wait_s(self._last_cost_s):
                await asyncio.sleep(wait_s)
            began, began_cpu = clock.monotonic(), time.thread_time()
            try:
                return work()
            finally:
                cost_s = time.thread_time() - began_cpu + OVERHEAD_S
                self._last_cost_s = min(cost_s, SLOT / SECOND / 2)
                self._time.borrow(cost_s, began)

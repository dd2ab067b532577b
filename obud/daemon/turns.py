"""Shares the loop among clients, so that no number of them can cost a beacon."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

from obud.base.units import SECOND
from obud.protocol.constants import SLOT

SHARE = 0.25
"""Of the loop's time, for all clients together."""
BURST_S = 0.02
OVERHEAD_S = 0.00005
"""Reading a request and writing its reply, which happen outside its turn."""
GIVE_WAY_S = 0.004

T = TypeVar("T")


class Turns:
    """Clients' work is done one piece at a time, in order, and not just before our own beacon."""

    def __init__(self, until_beacon: Callable[[], int] = lambda: SECOND) -> None:
        self._until_beacon = until_beacon
        self._queue = asyncio.Lock()
        self._paid_until = 0.0
        self._last_cost_s = 0.0

    async def take(self, work: Callable[[], T]) -> T:
        async with self._queue:
            await asyncio.sleep(max(self._paid_until - time.monotonic() - BURST_S, 0))
            until_s = self._until_beacon() / SECOND
            if -GIVE_WAY_S < until_s < self._last_cost_s + GIVE_WAY_S:
                await asyncio.sleep(until_s + GIVE_WAY_S)
            began, began_cpu = time.monotonic(), time.thread_time()
            try:
                return work()
            finally:
                cost_s = time.thread_time() - began_cpu + OVERHEAD_S
                self._last_cost_s = min(cost_s, SLOT / SECOND / 2)
                self._paid_until = max(self._paid_until, began) + cost_s / SHARE

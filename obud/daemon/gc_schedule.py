"""Collects garbage at moments of our choosing.

Left alone, the collector now and then walks a full queue at once, and so makes a beacon late.
"""

import asyncio
import gc
import time

from obud.base.units import SECOND
from obud.daemon.right_of_way import RightOfWay
from obud.protocol.constants import SLOT

FULL_EVERY_S = 30
YOUNG_SURPLUS = 10_000
"""Objects made, less objects freed. A steady flood frees as many as it makes."""


async def collect(right_of_way: RightOfWay) -> None:
    """Young objects are collected as they pile up, and all seldom, far from our next beacon."""
    gc.freeze()
    gc.disable()
    full_at = time.monotonic() + FULL_EVERY_S
    try:
        while True:
            await asyncio.sleep(right_of_way.wait_s(SLOT / SECOND / 2))
            if time.monotonic() >= full_at:
                gc.collect()
                full_at = time.monotonic() + FULL_EVERY_S
            elif gc.get_count()[0] > YOUNG_SURPLUS:
                gc.collect(1)
            await asyncio.sleep(SLOT / SECOND)
    finally:
        gc.enable()

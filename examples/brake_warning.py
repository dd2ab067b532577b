"""Prints each neighbor once a second, and warns when a car ahead brakes hard.

python brake_warning.py /run/obud/control.sock
"""

import asyncio
import sys

from obud.client import AsyncClient


async def warn(obu: AsyncClient) -> None:
    async for warning in obu.warnings():
        if warning.kind == "braking":
            print(f"WARNING: {warning.pseudonym[:8]} is braking ahead", flush=True)


async def show_neighbors(obu: AsyncClient) -> None:
    while True:
        for each in await obu.neighbors():
            print(
                f"{each.pseudonym[:8]} at {each.lat},{each.lon} says {each.payload!r}", flush=True
            )
        await asyncio.sleep(1)


async def main(socket: str) -> None:
    async with AsyncClient(socket) as obu:
        await asyncio.gather(warn(obu), show_neighbors(obu))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))

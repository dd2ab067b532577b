import asyncio
import inspect

import pytest

from obud.client import AsyncClient, Beacon, Client, DaemonError
from tests.support.etsi import PLAIN_DENM
from tests.support.live import status, until


def test_it_mirrors_the_blocking_client():
    def methods(kind):
        members = inspect.getmembers(kind, inspect.isfunction)
        return {
            n: list(inspect.signature(f).parameters.values()) for n, f in members if n[0] != "_"
        }

    assert methods(AsyncClient) == methods(Client)


def test_tasks_share_it_and_cancelling_one_confuses_no_other(fleet):
    members = [fleet.vehicle(name, "--position", "59.5,18") for name in "ab"]
    until(lambda: all(status(member)["neighbors"] for member in members))

    async def main():
        async with AsyncClient(members[0].control) as a, AsyncClient(members[1].control) as b:
            events = a.events(timeout_s=20)
            await b.set_payload(PLAIN_DENM)
            await asyncio.gather(
                b.set_payload(b"x"), b.set_status(speed_mps=3), b.send(PLAIN_DENM, 3)
            )
            async for event in events:
                if isinstance(event, Beacon) and event.message and event.speed_mps:
                    break
            assert event.urgent and event.speed_mps == 3 and (await a.verify(event)).valid
            for turns in range(1, 6):
                doomed = asyncio.create_task(a.neighbors())
                for _ in range(turns):
                    await asyncio.sleep(0)
                doomed.cancel()
                assert (await a.status()).lat == 59.5
            with pytest.raises(DaemonError, match="from 0 to 10"):
                await b.set_rate(11)
            assert await b.set_rate(0) == 0
            with pytest.raises(DaemonError, match="timed out"):
                async for _ in a.events(timeout_s=0.5):
                    pass
            members[0].process.kill()
            with pytest.raises(DaemonError):
                async for _ in events:
                    pass
        with pytest.raises(DaemonError, match="closed"):
            await b.status()

    asyncio.run(main())

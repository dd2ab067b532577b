"""A task ends when it is cancelled, whatever arrives in the same turn of the loop."""

import asyncio
from contextlib import closing

import pytest
import uvloop

from obud.base import clock
from obud.base.parsers import Endpoint
from obud.daemon.monitoring.health import Health
from obud.daemon.position.gpsd import Gpsd
from obud.daemon.storage.leases import Leases
from obud.daemon.storage.ledger import Ledger
from obud.daemon.storage.renewals import Renewals

TURNS = 60
"""Enough to connect and to read several lines."""
BOTH_LOOPS = pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])


async def turns_that_lose_a_stop(start, each_turn=lambda: None):
    lost = []
    for turns in range(1, TURNS):
        task = asyncio.create_task(start())
        for _ in range(turns):
            each_turn()
            await asyncio.sleep(0)
        task.cancel()
        for _ in range(TURNS):
            await asyncio.sleep(0)
        if not task.cancelled():
            lost.append(turns)
    return lost


async def chatty_gpsd(lines):
    """It keeps its clients, so that the reader never runs dry nor sees an end."""
    clients = []

    def talk(_, writer):
        clients.append(writer)
        writer.write(b'{"class":"TPV","mode":1}\n' * lines)

    return await asyncio.start_server(talk, "127.0.0.1")


def follower(server):
    return Gpsd(Endpoint(*server.sockets[0].getsockname()), Health(quiet=True))


@BOTH_LOOPS
def test_following_gpsd_stops_while_reports_come(run):
    async def main():
        server = await chatty_gpsd(TURNS)
        try:
            assert await turns_that_lose_a_stop(follower(server).run) == []
        finally:
            server.close()

    run(main())


def test_a_burst_from_gpsd_is_read_a_line_a_turn(monkeypatch):
    """Or the beacons would wait for all of it."""
    taken, per_turn = [], []
    monkeypatch.setattr(Gpsd, "_take", lambda _, report: taken.append(report))

    async def main():
        server = await chatty_gpsd(1000)
        following = asyncio.create_task(follower(server).run())
        async with asyncio.timeout(20):
            while (before := len(taken)) < 1000:
                await asyncio.sleep(0)
                per_turn.append(len(taken) - before)
        following.cancel()
        server.close()

    asyncio.run(main())
    assert max(per_turn) == 1


@BOTH_LOOPS
def test_leasing_stops_while_a_lease_is_asked_for(run, fleet, monkeypatch):
    async def in_one_turn(work, *arguments):
        await asyncio.sleep(0)
        return work(*arguments)

    monkeypatch.setattr("obud.daemon.storage.leases.off_loop", in_one_turn)
    folder = fleet.enroll("me")
    with closing(Ledger(folder, clock.now())) as ledger:
        leases = Leases(ledger, Renewals(folder, Health(quiet=True)))
        assert run(turns_that_lose_a_stop(leases.run, leases.needed)) == []

"""Greedy clients beside our beacons, on virtual time, so that not one lost beacon is excused."""

import asyncio
import selectors
import time
from random import Random

import pytest

from obud.base import clock
from obud.base.units import MS, SECOND
from obud.daemon.control.server import MAX_CLIENTS
from obud.daemon.control.turns import Turns
from obud.daemon.right_of_way import RightOfWay
from obud.daemon.sending.beaconer import LATEST_START
from obud.protocol.constants import SLOT
from obud.protocol.schedule import Schedule
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN
from tests.support.air import START, Car


class VirtualTime(selectors.DefaultSelector):
    """The loop's selector. Time passes only while the loop waits, or a request is worked on."""

    now, worked = START, 0

    def select(self, timeout):
        self.now += round(timeout * SECOND) + 1
        return []

    def work(self, cost):
        self.now += cost
        self.worked += cost


def beside_clients(monkeypatch, costs_ms):
    """Each beacon's time and lateness over a pseudonym's life, and the clients' share of that."""
    virtual, way, rng, sent = VirtualTime(), RightOfWay(), Random(1), []
    turns, schedule = Turns(way), Schedule(lambda *_: (), False, LATEST_START)
    schedule.change_pseudonym(Car("me", lifetime_s=20).sender, START)

    async def client():
        while True:
            await turns.take(lambda: virtual.work(round(rng.choice(costs_ms) * MS)))

    async def beacons():
        clients = [asyncio.create_task(client()) for _ in range(2 * MAX_CLIENTS)]
        while (slot := schedule.next_slot(now := clock.now())) is not None:
            if slot <= now:
                sent.append((Beacon(schedule.beacon(now, UNKNOWN)).time, now - slot))
            else:
                way.next_beacon = slot
                await asyncio.sleep((slot - now) / SECOND)
        assert not any(each.done() for each in clients)

    with (
        monkeypatch.context() as patch,
        asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(virtual)) as runner,
    ):
        patch.setattr(time, "time_ns", lambda: virtual.now * 1000)
        patch.setattr(time, "monotonic_ns", lambda: (virtual.now - START) * 1000)
        patch.setattr(time, "thread_time", lambda: virtual.worked / SECOND)
        patch.setattr(runner.get_loop(), "time", lambda: (virtual.now - START) / SECOND)
        runner.run(beacons())
    return sent, virtual.worked / (virtual.now - START)


@pytest.mark.parametrize("costs_ms", [[0.5], [4], [45], [0.1, 0.1, 0.1, 2, 45]])
def test_no_client_can_cost_a_beacon(monkeypatch, costs_ms):
    sent, share = beside_clients(monkeypatch, costs_ms)
    assert [at - sent[0][0] for at, _ in sent] == [slot * SLOT for slot in range(200)]
    assert 0.15 < share < 0.255  # The rest of the loop's time is left for receiving.
    if len(costs_ms) == 1:  # The cost of a request is then known from the last one.
        assert max(late for _, late in sent[1:]) < MS

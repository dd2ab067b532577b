"""Keeps the newest time delivered in the ledger, so that a restart delivers nothing again."""

import asyncio

from obud.base.loop import off_loop
from obud.daemon.storage.ledger import Ledger
from obud.protocol.constants import SLOT
from obud.protocol.receiver import Receiver

WRITE_AHEAD = 2 * SLOT


class HorizonKeeper:
    """Writes the receiver's horizon to the ledger.

    After a crash, all up to the restart counts as delivered. So the disk is needed at once only
    for a sender that is ahead of our clock. The rest goes with the ledger's other writes.
    """

    def __init__(self, ledger: Ledger, receiver: Receiver) -> None:
        self._ledger, self._receiver = ledger, receiver
        self._due = asyncio.Event()

    def note(self, now: int) -> None:
        if (horizon := self._receiver.horizon) <= now:
            self._ledger.delivered = horizon
        elif not SLOT <= self._ledger.delivered - horizon <= WRITE_AHEAD:
            self._ledger.delivered = horizon + WRITE_AHEAD
            self._due.set()

    async def run(self) -> None:
        while await self._due.wait():
            self._due.clear()
            await off_loop(self._ledger.save_horizon)

import asyncio
import time
from contextlib import suppress

from obud.base import clock
from obud.base.errors import cause_of
from obud.base.loop import off_loop
from obud.base.units import SECOND
from obud.daemon.storage.ledger import LEASE, Ledger
from obud.daemon.storage.renewals import Renewals

RENEW_S = 4
RETRY_S = 0.5
PATIENCE_S = 1


class Leases:
    """Keeps the ledger's leases ahead of our beacons, and says why it cannot."""

    def __init__(self, ledger: Ledger, renewals: Renewals) -> None:
        self._ledger, self._renewals = ledger, renewals
        self._needed = asyncio.Event()
        self._error: str | None = None
        self._flushing_since: float | None = None

    def needed(self) -> str | None:
        """A slot has found no lease. Returns the cause, if it is more than a moment's wait."""
        self._needed.set()
        if self._flushing_since and time.monotonic() - self._flushing_since > PATIENCE_S:
            return "the disk does not answer"
        return self._error

    async def run(self) -> None:
        while True:
            now, credentials = clock.now(), self._renewals.credentials
            coming = filter(None, map(credentials.at, range(now, now + LEASE, SECOND)))
            certificates = {each.certificate for each in coming}
            self._ledger.keep_from(credentials.not_before)
            self._flushing_since = time.monotonic()
            try:
                await off_loop(self._ledger.lease, certificates, now)
                self._error = None
            except OSError as error:
                self._error = cause_of(error)
            self._flushing_since = None
            self._needed.clear()
            if self._error:
                await asyncio.sleep(RETRY_S)
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(RENEW_S):
                        await self._needed.wait()

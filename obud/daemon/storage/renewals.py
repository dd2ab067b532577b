from pathlib import Path

from obud.base import clock
from obud.base.logs import log
from obud.base.loop import off_loop
from obud.base.text import utc
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.storage.file_watch import FileWatch
from obud.pki.credentials import PSEUDONYMS_FILE, PUBLIC_KEY_FILE, Credentials
from obud.pki.store import StoreError
from obud.protocol.wire import crypto


def _station_ids(certificates: set[bytes]) -> set[bytes]:
    return {crypto.pseudonym_of(each)[:4] for each in certificates}


class Renewals:
    """Follows the credentials folder, and keeps the last good credentials."""

    def __init__(self, folder: Path, health: Health) -> None:
        self._folder, self._health = folder, health
        self.watch = FileWatch(folder / PSEUDONYMS_FILE, folder / PUBLIC_KEY_FILE)
        self.credentials = Credentials.load(folder)
        self.certificates = {each.certificate.raw for each in self.credentials.pseudonyms}
        """Ours. The set changes in place."""
        self._station_ids = _station_ids(self.certificates)

    def has_station_id(self, station_id: int) -> bool:
        """Whether it is that of a pseudonym which we hold, or held before the last renewal."""
        return station_id.to_bytes(4) in self._station_ids

    async def run(self) -> None:
        while True:
            await self.watch.changed()
            try:
                self._adopt(await off_loop(Credentials.load, self._folder))
            except StoreError as error:
                self._health.report(Problem.RENEWAL, f"{error}; keeping the old ones", again=True)

    def _adopt(self, found: Credentials) -> None:
        if found.authority != self.credentials.authority:
            raise StoreError(f"{self._folder} is now from another authority, which takes a restart")
        self._health.clear(Problem.RENEWAL)
        if found != self.credentials:
            # Beacons under the last credentials may still be on their way back to us.
            self.certificates.clear()
            for credentials in (self.credentials, found):
                self.certificates.update(each.certificate.raw for each in credentials.pseudonyms)
            self.credentials, self._station_ids = found, _station_ids(self.certificates)
            log.info("credentials renewed", until=utc(found.until(clock.now())))

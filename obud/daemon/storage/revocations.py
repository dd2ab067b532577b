"""Follows the revocation list's file, and keeps the last good list, across restarts too."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.monitoring.logs import log
from obud.daemon.storage.file_watch import FileWatch
from obud.daemon.threads import off_loop
from obud.pki.revocation import RevocationList
from obud.pki.store import StoreError

KEPT_FILE = "last-good.crl"


class Revocations:
    def __init__(
        self,
        path: Path,
        state: Path,
        authority: bytes,
        health: Health,
        apply: Callable[[frozenset[bytes]], None],
    ) -> None:
        self._path, self._kept, self._authority = path, state / KEPT_FILE, authority
        self._health, self._apply = health, apply
        self._current: RevocationList | None = None
        with suppress(StoreError):
            self._adopt(RevocationList.read(self._kept, authority))
        self.watch = FileWatch(path)
        try:
            self._adopt(self._load())
        except StoreError as error:
            if self._current is None and path.exists():
                raise  # With nothing to fall back on, starting would trust whoever was revoked.
            self._refuse(error)

    async def run(self) -> None:
        while True:
            await self.watch.changed()
            try:
                self._adopt(await off_loop(self._load))
            except StoreError as error:
                self._refuse(error)

    def _load(self) -> RevocationList:
        found, current = RevocationList.read(self._path, self._authority), self._current
        if found != current:
            if current is not None and found.serial <= current.serial:
                raise StoreError(
                    f"{self._path} is list {found.serial}, older than list {current.serial}; "
                    "install the newest"
                )
            try:
                found.write(self._kept)
            except StoreError as error:
                log.warning(f"this revocation list will not survive a restart: {error}")
        return found

    def _adopt(self, found: RevocationList) -> None:
        self._health.clear(Problem.REVOCATION_LIST)
        if found != self._current:
            self._current, pseudonyms = found, found.pseudonyms()
            self._apply(pseudonyms)
            log.info("revocation list loaded", serial=found.serial, pseudonyms=len(pseudonyms))

    def _refuse(self, error: StoreError) -> None:
        kept = f"keeping list {self._current.serial}" if self._current else "nobody is revoked"
        self._health.report(Problem.REVOCATION_LIST, f"{error}; {kept}", again=True)

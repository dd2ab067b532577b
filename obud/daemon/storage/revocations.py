"""Follows the revocation list, and keeps what it has learnt, across restarts too.

Invariant: a pseudonym that a list has named stays refused. The authority leaves one off only once
it has expired, or after it has lost its records, and a list does not say which.
"""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from obud.base import clock
from obud.base.errors import cause_of
from obud.base.logs import log
from obud.base.loop import off_loop
from obud.base.text import utc
from obud.base.units import SECOND
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.storage.file_watch import POLL_S, FileWatch
from obud.pki import handover
from obud.pki.pseudonyms import Pseudonyms
from obud.pki.revocation import LIST_FILE, RevocationList
from obud.pki.store import Format, StoreError
from obud.protocol.constants import PSEUDONYM_SIZE
from obud.protocol.receiver import Receiver
from obud.settings.table import Settings

KEPT_FILE = "last-good.crl"
LEFT_OFF_FILE = "left-off"
LEFT_OFF = Format("left-off pseudonyms", (32, bytes), "delete it")
"""The authority's key, and the pseudonyms that later lists have left off, end to end."""
MAX_LEFT_OFF = 50_000
HOUR = 3600 * SECOND


def newest_list(
    settings: Settings, authority: bytes
) -> tuple[tuple[Path, RevocationList] | None, StoreError | None]:
    """The newer of the `crl` list and the one that `obud sync` keeps, and any fault of either.

    A bad one does not hide the other.
    """
    synced = settings.credentials / LIST_FILE
    paths = [synced] if synced.exists() else []
    if settings.crl and (settings.crl.exists() or not paths):
        paths.append(settings.crl)
    found, fault = [], None
    for path in paths:
        try:
            found.append((path, RevocationList.read(path, authority)))
        except StoreError as error:
            fault = error
    return max(found, key=lambda each: each[1].serial, default=None), fault


def age_fault(found: RevocationList, limit_h: float, now: int) -> str | None:
    if not limit_h or found.made is None or now - found.made < limit_h * HOUR:
        return None
    return (
        f"revocation list {found.serial} is from {utc(found.made)}, so later revocations are "
        "unknown; let 'obud sync' reach the authority, or install a new one from 'obud pki list'"
    )


@dataclass(frozen=True)
class Refused:
    """The pseudonyms that we refuse: those of a list, and those that only earlier ones named."""

    by: RevocationList
    listed: Pseudonyms
    left_off: Pseudonyms

    def __contains__(self, pseudonym: object) -> bool:
        return pseudonym in self.listed or pseudonym in self.left_off


class Revocations:
    """The list in force, whose pseudonyms the receiver refuses."""

    def __init__(
        self, settings: Settings, authority: bytes, health: Health, receiver: Receiver
    ) -> None:
        self._settings, self._authority = settings, authority
        self._health, self._receiver = health, receiver
        self._state = settings.state_folder
        self.current: RevocationList | None = None
        self._listed, self._loading = Pseudonyms(), asyncio.Lock()
        self._since = 0
        """When it came into force."""
        self._left_off = b""
        with suppress(StoreError):
            whose, left_off = LEFT_OFF.read(self._state / LEFT_OFF_FILE)
            self._left_off = left_off if whose == authority else b""
        paths = [path for path in (settings.crl, settings.credentials / LIST_FILE) if path]
        if settings.crl or paths[-1].exists():
            with suppress(StoreError):
                kept = RevocationList.read(self._state / KEPT_FILE, authority)
                self._adopt(Refused(kept, kept.pseudonyms(), Pseudonyms(self._left_off)))
        self.watch = FileWatch(*paths)
        refused, fault = self._load()
        if fault and not (refused or self.current) and any(path.exists() for path in paths):
            raise fault  # With nothing to fall back on, starting would trust whoever was revoked.
        self._adopt(refused)
        self._report(fault)

    async def run(self) -> None:
        while True:
            await self.watch.changed()
            async with self._loading:
                refused, fault = await off_loop(self._load)
                self._adopt(refused)
            self._report(fault)

    async def listen_to_sync(self) -> None:
        """Take the lists that `obud sync` cannot store, so a full disk hides no revocation."""
        folder, loop = self._settings.credentials, asyncio.get_running_loop()
        try:
            listener = await off_loop(handover.listen, folder)
        except OSError as error:
            log.warning(f"'obud sync' cannot reach us if its disk is full: {cause_of(error)}")
            return
        with listener:
            listener.setblocking(False)
            while True:
                with suppress(OSError, ValueError, StoreError):
                    with (await loop.sock_accept(listener))[0] as caller:
                        fault, found = await off_loop(
                            handover.receive, caller, folder, self._authority
                        )
                    async with self._loading:
                        if found and (self.current is None or found.serial > self.current.serial):
                            self._adopt(await off_loop(self._keep, found))
                    self._health.set(Problem.SYNC, fault and f"'obud sync' {fault}")
                await asyncio.sleep(POLL_S / 10)

    def _load(self) -> tuple[Refused | None, StoreError | None]:
        """What a new list has us refuse, if there is one; and what is wrong with the files."""
        current, (newest, fault) = self.current, newest_list(self._settings, self._authority)
        if newest is None or newest[1] == current:
            return None, fault
        path, found = newest
        if current is not None and found.serial <= current.serial:
            return None, fault or StoreError(
                f"{path} is list {found.serial}, older than list {current.serial}; install the "
                "newest, or if the authority was restored, give it ours with 'obud pki list --out'"
            )
        return self._keep(found), fault

    def _keep(self, found: RevocationList) -> Refused:
        listed = found.pseudonyms()
        try:
            if left_off := self._listed.without(listed):
                self._left_off = (self._left_off + left_off)[-MAX_LEFT_OFF * PSEUDONYM_SIZE :]
                kept = [self._authority, self._left_off]
                LEFT_OFF.write(self._state / LEFT_OFF_FILE, kept, replace=True)
            found.write(self._state / KEPT_FILE)
        except StoreError as error:
            log.warning(f"this revocation list will not survive a restart: {error}")
        return Refused(found, listed, Pseudonyms(self._left_off))

    def _adopt(self, refused: Refused | None) -> None:
        if refused is not None:
            self.current, self._listed, self._since = refused.by, refused.listed, clock.now()
            self._receiver.revoke(refused, self._since)
            serial, count = refused.by.serial, len(refused.listed)
            log.info("revocation list loaded", serial=serial, pseudonyms=count)

    def _report(self, fault: StoreError | None) -> None:
        if fault is None:
            self._health.clear(Problem.REVOCATION_LIST)
            return
        kept = f"keeping list {self.current.serial}" if self.current else "nobody is revoked"
        self._health.report(Problem.REVOCATION_LIST, f"{fault}; {kept}", again=True)

    def review(self, ours: bytes | None, on_air: Mapping[bytes, int], now: int) -> None:
        """Tell health what the list means. `on_air` has when each revoked pseudonym was heard."""
        health, found = self._health, self.current
        if found is None:
            return
        health.set(Problem.OLD_LIST, age_fault(found, self._settings.max_list_age_h, now))
        revoked = ours in self._listed and "this vehicle is revoked, so others drop its beacons"
        health.set(Problem.REVOKED, revoked)
        # One that was heard only before this list came may simply have expired.
        lately = (each for each, at in on_air.items() if at > max(now - HOUR, self._since))
        forgotten = [
            f"list {found.serial} leaves off pseudonym {each.hex()}, which is revoked "
            "and on the air; we still refuse it. If the authority was restored, revoke it anew"
            for each in lately
            if each not in self._listed
        ]
        health.set(Problem.FORGOTTEN_REVOCATION, forgotten[0] if forgotten else None)

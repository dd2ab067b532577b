"""The files that `sync` keeps in a vehicle's credentials folder."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from obud.pki import store
from obud.pki.credentials import PSEUDONYMS_FILE, Credentials
from obud.pki.held import Held
from obud.pki.membership import TICKETS, TICKETS_FILE
from obud.pki.messages import NO_TICKET, ticket_number
from obud.pki.revocation import LIST_FILE, RevocationList


class Holdings:
    """A vehicle's list, credentials and tickets."""

    def __init__(self, folder: Path, authority: bytes) -> None:
        path, self._tickets = folder / LIST_FILE, folder / TICKETS_FILE
        self.list = Held(
            path, lambda: RevocationList.read(path, authority), lambda new: new.write(path)
        )
        self.credentials = Held(
            folder / PSEUDONYMS_FILE,
            lambda: Credentials.load(folder),
            lambda new: new.save(folder, replace=True),
        )

    def lack_of_room(self) -> str:
        """A warning if the disk is full.

        It comes before a write fails, since the car may be offline then.
        """
        with suppress(OSError):
            disk = os.statvfs(folder := self._tickets.parent)
            if disk.f_blocks and not (disk.f_bavail if os.geteuid() else disk.f_bfree):
                return f"cannot write to {folder}: No space left on device; make room"
        return ""

    def tickets(self, new: bool) -> tuple[bytes, bytes]:
        """The two for a call. A ticket is on the disk before it is sent, or is not made."""
        seen = sent = NO_TICKET
        with suppress(store.StoreError):
            seen, sent = TICKETS.read(self._tickets)
        if new and seen == sent:
            fresh = (ticket_number(seen) + 1).to_bytes(8) + secrets.token_bytes(8)
            with suppress(store.StoreError):
                TICKETS.write(self._tickets, [seen, fresh], replace=True)
                sent = fresh
        return seen, sent

    def ticket_was_seen(self, ticket: bytes) -> None:
        with suppress(store.StoreError):
            TICKETS.write(self._tickets, [ticket, ticket], replace=True)

"""The files that `sync` keeps in a vehicle's credentials folder."""

import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from obud.pki import store
from obud.pki.credentials import PSEUDONYMS_FILE, Credentials
from obud.pki.membership import TICKETS, TICKETS_FILE
from obud.pki.messages import NO_TICKET, ticket_number
from obud.pki.revocation import LIST_FILE, RevocationList

T = TypeVar("T")


class Held(Generic[T]):
    """One file's content. While the disk will not take a new one, that waits in memory."""

    def __init__(self, path: Path, read: Callable[[], T], write: Callable[[T], None]) -> None:
        self._path, self._read, self._write = path, read, write
        self._stamp: object = None
        self._value: T | None = None
        self.fault: store.StoreError | None = None
        """Why the content is not on the disk."""

    def has_changed(self) -> bool:
        """Whether another program has touched the file since we did."""
        return store.stamp_of(self._path) != self._stamp

    def get(self) -> T | None:
        """A file that is damaged counts as none, since its content can be had again."""
        if self.has_changed():
            self._stamp, self._value, self.fault = store.stamp_of(self._path), None, None
            with suppress(store.StoreError):
                self._value = self._read()
        return self._value

    def put(self, value: T) -> None:
        self._value = value
        try:
            self._write(value)
            self.fault = None
        except store.StoreError as error:
            self.fault = error
        self._stamp = store.stamp_of(self._path)

    def retry(self) -> None:
        if self.fault and (value := self.get()) is not None:
            self.put(value)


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
        """It is said before a write has failed, since a car may be offline by then."""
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

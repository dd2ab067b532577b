"""Each vehicle's last call, and the tickets that show a cloned one.

A vehicle stores a new ticket before it calls, and sends that with the last. So one board always
brings a ticket that the authority holds, or a later one that it has forgotten. Of two boards with
copies of one folder, the second to call brings an outdated one.
"""

import threading
from contextlib import suppress

from obud.authority.database import Database
from obud.authority.overview import clone_warning
from obud.authority.schema import CONTACTS, Contact
from obud.base.logs import log
from obud.base.text import printable
from obud.base.token_bucket import TokenBucket
from obud.base.units import SECOND
from obud.linux import time_service
from obud.pki.messages import Call, Hello, ticket_number
from obud.pki.store import StoreError

FLUSH_HZ, FLUSH_BURST_S = 1, 100


def _is_outdated(call: Call, held: bytes) -> bool:
    forgotten = ticket_number(call.ticket) > ticket_number(held)
    return bool(held) and held not in (call.ticket, call.next_ticket) and not forgotten


class Contacts:
    """They are kept in memory, and written together. So no call fails for the disk."""

    def __init__(self, database: Database) -> None:
        self._database, self._lock = database, threading.Lock()
        self._latest: dict[str, Contact] = {}
        self._unwritten: set[str] = set()
        self._flushes = TokenBucket(FLUSH_HZ, FLUSH_BURST_S)
        self.has_news = False
        """Whether more than a time is unwritten."""

    def _last_of(self, name: str) -> Contact:
        if name not in self._latest:
            stored, _ = self._database.salvage(CONTACTS, "name = ?", name)
            return stored[0] if stored else Contact(name, 0, "", 0, -1)
        return self._latest[name]

    def note(self, name: str, hello: Hello, call: Call | None, now_s: int) -> Contact:
        last = self._last_of(name)
        with self._lock:
            last = self._latest.get(name, last)
            version, until_s = printable(hello.version)[:32], min(hello.until_s, 2**32)
            serial = min(hello.serial, 2**53) if hello.digest else -1
            new = last._replace(version=version, until_s=until_s, serial=serial)
            if call:
                cloned_at_s = now_s if _is_outdated(call, last.ticket) else last.cloned_at_s
                new = new._replace(ticket=call.next_ticket, cloned_at_s=cloned_at_s)
            self.has_news |= new != last
            self._latest[name] = new = new._replace(time_s=now_s)
            self._unwritten.add(name)
            at_once = self.has_news and self._flushes.spend(
                1, int(time_service.uptime_s() * SECOND)
            )
        if (warning := clone_warning(new, now_s)) and not clone_warning(last, now_s):
            log.warning(warning, vehicle=name, problem="cloned")
        if at_once:
            with suppress(StoreError):  # The upkeep tries again, and reports the cause.
                self.flush()
        return new

    def still_there(self, name: str, now_s: int) -> None:
        """Note that a vehicle is still connected. This never waits for the disk."""
        with self._lock:
            if name in self._latest:
                self._latest[name] = self._latest[name]._replace(time_s=now_s)
                self._unwritten.add(name)

    def latest(self) -> list[Contact]:
        """The last contact of each vehicle that has called since the start.

        The database lags behind.
        """
        with self._lock:
            return list(self._latest.values())

    def start_anew(self, name: str) -> None:
        """Forget a vehicle's contacts, since it has a new key, which locks any clone out."""
        with self._lock:
            self._latest.pop(name, None)
            self._unwritten.discard(name)
        self._database.delete(CONTACTS, "name = ?", name)

    def flush(self) -> None:
        """Write the new contacts to the database.

        Raises `Busy` rather than wait for another writer.
        """
        names: set[str] = set()
        try:
            with self._database.writing(wait=False):
                with self._lock:
                    names, self._unwritten, self.has_news = self._unwritten, set(), False
                    rows = [self._latest[name] for name in names if name in self._latest]
                self._database.put(CONTACTS, rows)
        except StoreError:
            with self._lock:
                self._unwritten |= names
            raise

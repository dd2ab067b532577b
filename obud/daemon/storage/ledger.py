"""Which slots each pseudonym has used, so that no restart, clock step or power cut reuses one.

Invariant: a slot is used only once a mark at or beyond it has been flushed to `slots`. Such a lease
runs some seconds ahead, so no beacon waits for the disk. A mark is kept for each pseudonym, so a
clock that was briefly hours ahead silences only the one that it used.

`slots.live` lets a daemon that was killed resume before its leases end. It has the marks as of the
last lease, and how the clock was set then. While the clock stays so, any later beacon left at its
time, and so lies in the past. The file is never flushed, and counts only until the next boot.
"""

import fcntl
import os
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from obud.base.units import MS, SECOND
from obud.daemon.storage.marks import Marks, parse
from obud.pki.store import StoreError, checksum, flush, make_folder, read_bytes
from obud.protocol.wire.certificate import Certificate

LEDGER_FILE = "slots"
LIVE_FILE = "slots.live"
LEASE = 12 * SECOND
STEP = 20 * MS
"""A smaller step of the clock is less than any restart takes."""

_SPECIAL = [name.ljust(16, b"\0") for name in (b"lost", b"stamp", b"horizon", b"running")]
_LOST, _STAMP, _HORIZON, _RUNNING = _SPECIAL


def _booted_at() -> int:
    """When the host booted, by the wall clock. This changes only when that clock steps."""
    while True:
        before, wall = time.clock_gettime_ns(time.CLOCK_BOOTTIME), time.time_ns()
        if time.clock_gettime_ns(time.CLOCK_BOOTTIME) - before < 1_000_000:  # Not interrupted.
            return max((wall - before) // 1000, 1)


def _stamp() -> int:
    """A number that changes when the host boots, and when the clock steps."""
    booted_s = round(_booted_at() / SECOND)
    boot = os.urandom(16)
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    return int.from_bytes(checksum(boot + str(booted_s).encode()))


def mark_is_lost(folder: Path, certificate: Certificate) -> bool:
    """As `Ledger.lost`, for the current pseudonym of a ledger that may be in use."""
    path = folder / LEDGER_FILE
    if not path.exists():
        return False
    found, whole = parse(read_bytes(path, "check the state folder"), path)
    damaged = not whole or certificate.not_before <= found.get(_LOST, 0)
    return damaged and certificate.pseudonym not in found


class Ledger:
    """A state folder's marks. Only opening, `lease`, `save_horizon` and `close` use the disk."""

    def __init__(self, folder: Path, now: int) -> None:
        make_folder(folder)
        with ExitStack() as opened:
            self._leases = Marks(folder / LEDGER_FILE)
            opened.callback(self._leases.close)
            try:
                fcntl.flock(self._leases.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._leases.load()
                self._live = Marks(folder / LIVE_FILE)
                opened.callback(self._live.close)
                self._live.load()
            except BlockingIOError as error:
                raise StoreError(
                    f"another daemon is using {folder}; stop it, or enroll a second vehicle"
                ) from error
            except OSError as error:
                raise StoreError(f"cannot use the ledger in {folder}: {error.strerror}") from error
            self._opened = opened.pop_all()
        self._disk, self._live_disk = threading.Lock(), threading.Lock()
        self._flushed: dict[bytes, int] = {}
        self._spent_before = 0
        self._lost_at = self._leases.values.get(_LOST, 0)
        if self._leases.damaged:
            written = os.fstat(self._leases.descriptor).st_mtime_ns // 1000
            self._lost_at = max(self._lost_at, now, written)
        live = self._live.values
        self.delivered = live.get(_HORIZON, 0)
        """The newest time of any beacon that is known to have been delivered to applications."""
        self._clock_on_disk = 0
        self._used = dict(self._leases.values)
        killed_under = live.get(_RUNNING, 0)
        self.horizon = max(self.delivered, now) if killed_under else self.delivered
        """The newest that may have been. It rests on today's clock, so it is never stored."""
        whole = not self._live.damaged and not self._leases.damaged
        stepped = killed_under and abs(killed_under - _booted_at()) > STEP
        if whole and live.get(_STAMP) == _stamp() and not stepped:
            for name, mark in live.items():
                since = min(self._used.get(name, 0), now) if killed_under else 0
                self._used[name] = max(mark, since)
        else:
            self._live.release(lambda name, _: name != _HORIZON, rewrite=True)

    def lost(self, certificate: Certificate) -> bool:
        """Whether damage has taken the mark that this pseudonym may have had."""
        return certificate.not_before <= self._lost_at and certificate.pseudonym not in self._used

    def last_used(self, pseudonym: bytes) -> int:
        return self._used.get(pseudonym, 0)

    def lease(self, certificates: Iterable[Certificate], now: int) -> None:
        """Allow the coming slots. It waits for the disk, in any thread, and raises OSError."""
        with self._disk:
            marks = {
                each.pseudonym: max(now + LEASE, self._leases.values.get(each.pseudonym, 0))
                for each in certificates
                if not self.lost(each)
            }
            for pseudonym in marks:  # Before its first lease, or a restart would take that for use.
                self._used.setdefault(pseudonym, 0)
            booted_at = _booted_at()
            self._save_live(booted_at)
            self._clock_on_disk = booted_at
            self._leases.release(self._spent)
            if self._lost_at and self._leases.values.get(_LOST) != self._lost_at:
                self._leases.put(_LOST, self._lost_at)
            for pseudonym, mark in marks.items():
                self._leases.put(pseudonym, mark)
            os.fdatasync(self._leases.descriptor)
            if not self._flushed:
                flush(self._leases.path.parent)
            self._flushed = {
                p: m for p, m in self._flushed.items() if not self._spent(p, m)
            } | marks

    def keep_from(self, time: int) -> None:
        """Marks before the first of our credentials are of no more use."""
        if time != self._spent_before:
            self._spent_before = time
            self._used = {p: mark for p, mark in self._used.items() if not self._spent(p, mark)}

    def _spent(self, name: bytes, mark: int) -> bool:
        return mark < self._spent_before and name not in _SPECIAL

    def record(self, pseudonym: bytes, slot: int) -> bool:
        """Note that a slot is used, and return whether its beacon may leave.

        It may if a lease covers the slot. After a step of the clock, that takes a new lease.
        """
        if slot > self._flushed.get(pseudonym, 0) or abs(_booted_at() - self._clock_on_disk) > STEP:
            return False
        self._used[pseudonym] = slot
        return True

    def save_horizon(self) -> None:
        """Store the time of the newest delivered beacon. This waits for the disk, in any thread."""
        with self._live_disk, suppress(OSError):
            self._live.put(_HORIZON, self.delivered)

    def _save_live(self, running: int) -> None:
        """Write `slots.live`. Raises OSError if an outdated mark may still stand."""
        marks = {name: mark for name, mark in self._used.copy().items() if name not in _SPECIAL}
        # In this order, so that a write that is cut short leaves the marks on the safe side.
        marks |= {_HORIZON: self.delivered, _RUNNING: running, _STAMP: _stamp()}
        with self._live_disk:
            self._live.release(lambda name, _: name not in marks)
            try:
                for name, mark in marks.items():
                    if self._live.values.get(name) != mark or not self._live.whole:
                        self._live.put(name, mark)
            except OSError:
                os.ftruncate(self._live.descriptor, 0)  # The leases hold without it.

    def close(self) -> None:
        """Hand back what is left of the leases, so that the next run can send at once."""
        if not self._disk.acquire(timeout=1):
            return  # The disk is stuck, and the leases stand.
        with self._opened, suppress(OSError):
            for pseudonym in self._flushed:
                self._leases.put(pseudonym, self.last_used(pseudonym))
            self._save_live(running=0)

"""Which slots each pseudonym has used, so that no restart, clock step or power cut reuses one.

Invariant: a slot is used only once a mark at or beyond it has been flushed to `slots`. Such a lease
runs some seconds ahead, so the disk is not waited for at each beacon. `slots.live` has the exact
marks. It is never flushed, and so counts only until the next boot or clock step. A mark is kept
for each pseudonym, so a clock that was briefly hours ahead silences only the one that it used.
"""

import fcntl
import os
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from obud.pki.marks import Marks, parse
from obud.pki.store import StoreError, checksum, make_folder, read_bytes, sync_folder
from obud.protocol.constants import SECOND
from obud.protocol.wire.certificate import Certificate

LEDGER_FILE = "slots"
LIVE_FILE = "slots.live"
LEASE = 12 * SECOND

_LOST, _STAMP, _HORIZON = (name.ljust(16, b"\0") for name in (b"lost", b"stamp", b"horizon"))


def _stamp() -> int:
    """It changes when the host boots, and when the clock steps."""
    booted_s = round(time.time() - time.clock_gettime(time.CLOCK_BOOTTIME))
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
        self._disk = threading.Lock()
        self._flushed: dict[bytes, int] = {}
        self._spent_before = 0
        self._lost_at = self._leases.values.get(_LOST, 0)
        if self._leases.damaged:
            written = os.fstat(self._leases.descriptor).st_mtime_ns // 1000
            self._lost_at = max(self._lost_at, now, written)
        self.horizon = self._live.values.get(_HORIZON, 0)
        """The newest time of any beacon that was delivered to applications."""
        stamp = _stamp()
        if self._live.damaged or self._leases.damaged or self._live.values.get(_STAMP) != stamp:
            self._live.release(lambda name, _: name != _HORIZON, rewrite=True)
        self._used = self._leases.values | self._live.values
        self._note(_STAMP, stamp)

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
            self._leases.release(self._spent)
            if self._lost_at and self._leases.values.get(_LOST) != self._lost_at:
                self._leases.put(_LOST, self._lost_at)
            for pseudonym, mark in marks.items():
                self._leases.put(pseudonym, mark)
            os.fdatasync(self._leases.descriptor)
            if not self._flushed:
                sync_folder(self._leases.path.parent)
            self._flushed = {
                p: m for p, m in self._flushed.items() if not self._spent(p, m)
            } | marks

    def keep_from(self, time: int) -> None:
        """Marks before the first of our credentials are of no more use."""
        if time != self._spent_before:
            self._spent_before = time
            self._live.release(self._spent)
            self._used = {p: mark for p, mark in self._used.items() if not self._spent(p, mark)}

    def _spent(self, name: bytes, mark: int) -> bool:
        return mark < self._spent_before and name not in (_LOST, _STAMP, _HORIZON)

    def expect(self, certificate: Certificate) -> None:
        """Call this before its first lease, so that a restart does not take that for use."""
        pseudonym = certificate.pseudonym
        if pseudonym not in self._live.values and not self.lost(certificate):
            self._note(pseudonym, self.last_used(pseudonym))

    def record(self, pseudonym: bytes, slot: int) -> bool:
        """Call this before the slot's beacon leaves, which it may only if a lease covers it."""
        if slot > self._flushed.get(pseudonym, 0):
            return False
        self._used[pseudonym] = slot
        return self._note(pseudonym, slot)

    def record_horizon(self, horizon: int) -> None:
        """Call this before applications get the beacon."""
        self.horizon = horizon
        self._note(_HORIZON, horizon)

    def _note(self, name: bytes, mark: int) -> bool:
        """False if an outdated mark may still stand."""
        try:
            self._live.put(name, mark)
        except OSError:
            try:
                os.ftruncate(self._live.descriptor, 0)  # The leases hold without it.
            except OSError:
                return False
        return True

    def close(self) -> None:
        """Hand back what is left of the leases, so that the next run can send at once."""
        if not self._disk.acquire(timeout=1):
            return  # The disk is stuck, and the leases stand.
        with self._opened, suppress(OSError):
            for pseudonym in self._flushed:
                self._leases.put(pseudonym, self.last_used(pseudonym))

"""`obud sync` as a service: a round, and then a wait for the next reason to call."""

import math
import random
import time

from obud.base.clock import StepDetector
from obud.base.errors import ObudError
from obud.base.logs import log
from obud.base.units import SECOND
from obud.fleet.logbook import Logbook
from obud.fleet.session import Session, Unreachable
from obud.fleet.sync import CLOCKS_APART_S, Revoked, Sync
from obud.pki.messages import WAIT_S, Refusal, silence_s

LONGEST_PAUSE_S = 3600
LONGEST_RETRY_S = 120
"""After a fault at the authority, for as long as it can still tell us of news."""
REMIND_S = 3600


class StayingInTouch:
    """Keeps one connection open. With a service that cannot wait, it calls each `every_s`."""

    def __init__(self, sync: Sync, every_s: float, logbook: Logbook) -> None:
        self._sync, self._every_s, self._steps = sync, every_s, StepDetector()
        self._logbook = logbook
        self._fault: str | None = None
        self._failing_since = self._told_at = self._retry_at = 0.0
        self._unstored: str | None = None

    def run(self) -> None:
        while True:
            try:
                with self._sync.connect() as service:
                    self._stay(service)
            except (ObudError, OSError) as error:
                self._note(error)
            self._tend_the_disk()
            time.sleep(self._every_s * random.uniform(0.8, 1.2))

    def _stay(self, service: Session) -> None:
        retry_s = self._every_s
        while True:
            try:
                self._sync.round(service)
                self._note(None)
                retry_s, pause_s = self._every_s, self._pause_s()
            except Revoked as error:
                self._note(error)
                pause_s = LONGEST_PAUSE_S
            except Refusal as error:
                if error.status < 500:
                    raise
                self._note(error)
                pause_s, retry_s = retry_s, min(2 * retry_s, LONGEST_RETRY_S)
            self._retry_at = 0
            self._report(service)
            if self._every_s > WAIT_S or not service.can_wait():
                return
            self._wait(service, pause_s)
            if self._sync.membership() != service.me:
                return

    def _pause_s(self) -> float:
        """Short enough to notice in time that a renewal is due."""
        horizon_s = self._sync.offer.horizon_s if self._sync.offer else 0
        return max(self._every_s, min(horizon_s / 16, LONGEST_PAUSE_S) or LONGEST_RETRY_S)

    def _wait(self, service: Session, pause_s: float) -> None:
        began, each_s = time.monotonic(), silence_s(self._every_s)
        while (left_s := began + pause_s - time.monotonic()) > 0:
            try:
                self._report(service)
                if self._has_work() or service.wait(math.ceil(min(left_s, each_s)), self._has_work):
                    return
            except Unreachable:
                # A link that has held a while was cut by something on the way, so call at once.
                if time.monotonic() - began < self._every_s:
                    raise
                return

    def _report(self, service: Session) -> None:
        """A report that is refused keeps no list back."""
        try:
            self._logbook.tell(service)
        except Refusal as error:
            log.warning(f"the report on our health waits, as {error}")

    def _has_work(self) -> bool:
        self._tend_the_disk()
        stepped = abs(self._steps.step()) > CLOCKS_APART_S * SECOND
        return self._sync.has_work() or stepped or self._logbook.is_urgent

    def _tend_the_disk(self) -> None:
        """Try again to store what waits in memory, and remind the daemon, which may be new."""
        if time.monotonic() < self._retry_at:
            return
        self._retry_at = time.monotonic() + self._every_s
        try:
            fault = str(self._sync.unstored(retry=True) or "") or None
        except OSError as error:
            fault = str(error)
        if fault and fault != self._unstored:
            log.warning(f"{fault}; retrying")
        elif self._unstored and not fault:
            log.info("all is stored again")
        self._unstored = fault

    def _note(self, error: Exception | None) -> None:
        """A fault is logged when it starts, once an hour while it lasts, and when it ends."""
        now = time.monotonic()
        if error is None:
            if self._fault:
                log.info("in touch with the authority again")
            self._fault = None
            return
        self._failing_since = self._failing_since if self._fault else now
        if str(error) != self._fault or now - self._told_at > REMIND_S:
            hours, waiting = (now - self._failing_since) / 3600, self._sync.evidence.waiting()
            log.warning(
                f"{error}; retrying", for_hours=round(hours, 1), evidence_waiting=len(waiting)
            )
            self._fault, self._told_at = str(error), now

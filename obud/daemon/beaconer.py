"""Sends our own beacons on time, and changes pseudonym when one runs out."""

import asyncio
import math
from collections.abc import Callable

from obud.daemon import clock
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.monitoring.logs import log
from obud.daemon.payloads import Payloads
from obud.daemon.radio.transceiver import Radio
from obud.daemon.storage.leases import Leases
from obud.daemon.storage.renewals import Renewals
from obud.pki.credentials import Credentials
from obud.pki.ledger import Ledger
from obud.protocol.constants import MS, SECOND, SLOT
from obud.protocol.receiver import Receiver
from obud.protocol.sender import Sender
from obud.protocol.wire.certificate import Certificate, Credential
from obud.protocol.wire.status import Status
from obud.text import utc

LATEST_START = SLOT // 2
"""A slot that is further gone than this is skipped: its MAC would hardly arrive in time."""
WARN_BEFORE = 3600 * SECOND


def credentials_fault(credentials: Credentials, now: int) -> str:
    """Why no pseudonym is valid now."""
    if now < credentials.not_before:
        return (
            f"the clock reads {utc(now)}, before the credentials begin at "
            f"{utc(credentials.not_before)}; set the clock"
        )
    return (
        f"the credentials ran out at {utc(credentials.not_after)} and the clock reads "
        f"{utc(now)}; set the clock, or renew them with 'obud pki enroll --renew'"
    )


def ledger_fault(certificate: Certificate) -> str:
    return (
        "receiving only: the slot ledger was damaged, so this pseudonym's used keys are unknown; "
        f"beacons resume with the next one, at {utc(certificate.not_after)}"
    )


class Beaconer:
    def __init__(
        self,
        renewals: Renewals,
        ledger: Ledger,
        radio: Radio,
        receiver: Receiver,
        health: Health,
        payloads: Payloads,
        status: Callable[[float], Status],
        on_sent: Callable[[bytes, int], None],
    ) -> None:
        """`on_sent` gets each datagram, and how long after its slot's start it left."""
        self._renewals, self._ledger, self._radio = renewals, ledger, radio
        self.leases = Leases(ledger, renewals)
        self._receiver, self._health = receiver, health
        self._status, self._on_sent = status, on_sent
        self.payloads = payloads
        self.sender: Sender | None = None
        self.next_beacon = 0
        self.sent = 0
        self._interval: int | None = SLOT
        self._hints_since = 0
        self._warned = False

    @property
    def _credentials(self) -> Credentials:
        return self._renewals.credentials

    @property
    def rate_hz(self) -> float:
        return SECOND / self._interval if self._interval else 0.0

    def set_rate(self, rate_hz: float) -> None:
        """Skip whole slots, so as to send at `rate_hz` or the nearest rate below it."""
        self._interval = math.ceil(round(SECOND / SLOT / rate_hz, 6)) * SLOT if rate_hz else None

    async def run(self) -> None:
        while True:
            wake = await self._step(clock.now())
            # Short sleeps, each followed by a fresh look, ride out clock steps and early timers.
            await asyncio.sleep(min(max(wake - clock.now(), MS), SLOT) / SECOND)

    async def _step(self, now: int) -> int:
        """Send a beacon if one is due. Returns when to look again."""
        self.next_beacon = now + SLOT
        credential = self._credentials.at(now)
        if credential is None:
            self.sender = None
            fault = credentials_fault(self._credentials, now)
            self._health.report(Problem.CREDENTIALS, f"receiving only: {fault}")
            return now + SLOT
        if self._ledger.lost(credential.certificate):
            self.sender = None
            self._health.report(Problem.STATE, ledger_fault(credential.certificate))
            return now + SLOT
        sender = self.sender
        if sender is None or sender.certificate != credential.certificate:
            await self._change_pseudonym(credential, now)
            return now
        self._watch_time(sender, now)
        earliest = max(now - LATEST_START, sender.last_used + (self._interval or 0))
        slot = sender.next_slot(earliest) if self._interval else None
        if slot is None:
            return sender.certificate.not_after
        if slot <= now:
            await self._send(sender, slot, now)
            slot += self._interval or SLOT
        self.next_beacon = slot
        return slot

    async def _change_pseudonym(self, credential: Credential, now: int) -> None:
        pseudonym = credential.certificate.pseudonym
        self.sender = await asyncio.to_thread(Sender, credential, self._ledger.last_used(pseudonym))
        self._radio.change_source_port()
        self._hints_since = now
        self._health.clear(Problem.CREDENTIALS)
        log.info("new pseudonym", until=utc(credential.certificate.not_after))

    def _watch_time(self, sender: Sender, now: int) -> None:
        if sender.last_used > now + SLOT:
            self._health.report(
                Problem.CLOCK_BEHIND,
                f"the clock went back, or the power was cut: this pseudonym's keys are spent until "
                f"{utc(sender.last_used)}, so beacons resume then or with the next pseudonym",
            )
        else:
            self._health.clear(Problem.CLOCK_BEHIND)
        running_out = self._credentials.not_after - now < WARN_BEFORE
        if running_out and not self._warned:
            log.warning(
                "credentials run out soon; renew them with 'obud pki enroll --renew'",
                until=utc(self._credentials.not_after),
            )
        self._warned = running_out

    async def _send(self, sender: Sender, slot: int, now: int) -> None:
        hints = self._receiver.hints(now, self._hints_since)
        status, one_off = self._status((now - slot) / SECOND), bool(self.payloads.waiting)
        payload = self.payloads.next(status, sender.certificate.pseudonym, slot)
        datagram = sender.beacon(now, status, hints, payload)
        assert datagram is not None
        if not self._ledger.record(sender.certificate.pseudonym, slot):
            if cause := self.leases.needed():
                self._health.report(Problem.STATE, f"not sending: cannot record slots: {cause}")
            return
        self._health.clear(Problem.STATE)
        if await self._radio.send(datagram):
            self.sent += 1
            if one_off:
                self.payloads.waiting.popleft()
            self._on_sent(datagram, clock.now() - sender.last_used)

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial

from obud.base import clock
from obud.base.logs import log
from obud.base.text import utc
from obud.base.units import MS, SECOND
from obud.daemon.monitoring.clones import CloneWatch
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.position.own import OwnStatus
from obud.daemon.radio.transceiver import Radio
from obud.daemon.right_of_way import RightOfWay
from obud.daemon.sending.payloads import Payloads
from obud.daemon.storage.leases import Leases
from obud.daemon.storage.ledger import Ledger
from obud.daemon.storage.renewals import Renewals
from obud.pki.credentials import Credentials
from obud.protocol.constants import SLOT
from obud.protocol.receiver import Receiver
from obud.protocol.schedule import Schedule
from obud.protocol.sender import Sender
from obud.protocol.wire.certificate import Certificate, Credential

LATEST_START = SLOT // 2
"""A slot that is further gone than this is skipped: its MAC would hardly arrive in time."""
DAY = 86_400 * SECOND
RENEW = "renew them with 'obud sync' or 'obud pki enroll --renew'"


def ending_fault(credentials: Credentials, now: int) -> str | None:
    """Three days before their end. Credentials too short for that get a tenth of their span."""
    until = credentials.until(now)
    span = until - credentials.not_before
    notice = 3 * DAY if span > 4 * DAY else max(span // 10, 3 * SECOND)
    if 0 < until - now < notice:
        return f"the credentials run out soon, at {utc(until)}; {RENEW}"
    return None


def credentials_fault(credentials: Credentials, now: int) -> str:
    """Why no pseudonym is valid now."""
    if now < credentials.not_after:
        start = credentials.next_start(now)
        return (
            f"the clock reads {utc(now)}, before the credentials begin at {utc(start)}; set the "
            f"clock. If it is right, check the authority's, and {RENEW}"
        )
    return (
        f"the credentials ran out at {utc(credentials.not_after)} and the clock reads "
        f"{utc(now)}; set the clock, or {RENEW}"
    )


def ledger_fault(certificate: Certificate) -> str:
    return (
        "receiving only: the slot ledger was damaged, so this pseudonym's used keys are unknown; "
        f"beacons resume with the next one, at {utc(certificate.not_after)}"
    )


class Beaconer:
    """Sends our own beacons on time, and changes pseudonym when one runs out."""

    def __init__(
        self,
        renewals: Renewals,
        ledger: Ledger,
        radio: Radio,
        receiver: Receiver,
        health: Health,
        payloads: Payloads,
        own: OwnStatus,
        right_of_way: RightOfWay,
        clones: CloneWatch,
        on_sent: Callable[[bytes, int, bytes | None], None],
    ) -> None:
        """`on_sent` gets each datagram, how long after its slot's start it left, and its one-off
        message as that was booked."""
        self._renewals, self._ledger, self._radio = renewals, ledger, radio
        self.leases = Leases(ledger, renewals)
        self.schedule = Schedule(
            self._hints, receiver.sends_forecasts, LATEST_START, receiver.sends_alerts
        )
        self._receiver, self._health, self._clones = receiver, health, clones
        self._own, self._on_sent = own, on_sent
        self.payloads = payloads
        self._right_of_way = right_of_way
        self.sent = 0

    def _hints(self, now: int, since: int) -> Sequence[bytes]:
        return self._clones.hints(self._receiver.take_hints(now, since))

    def owns(self, station_id: int) -> bool:
        """Whether a station ID is ours. Clients write 0 for that while we have no pseudonym."""
        nameless = self.schedule.sender is None
        return self._renewals.has_station_id(station_id) or (nameless and not station_id)

    async def run(self) -> None:
        while True:
            wake = await self._step(clock.now())
            # Short sleeps, each followed by a fresh look, ride out clock steps and early timers.
            await asyncio.sleep(min(max(wake - clock.now(), MS), SLOT) / SECOND)

    async def _step(self, now: int) -> int:
        """Send a beacon if one is due. Returns when to look again."""
        self._right_of_way.next_beacon = now + SLOT
        credential = self._renewals.credentials.at(now)
        if credential is None:
            self.schedule.change_pseudonym(None, now)
            fault = credentials_fault(self._renewals.credentials, now)
            self._health.report(Problem.CREDENTIALS, f"receiving only: {fault}")
            return now + SLOT
        if self._ledger.lost(credential.certificate):
            self.schedule.change_pseudonym(None, now)
            self._health.report(Problem.STATE, ledger_fault(credential.certificate))
            return now + SLOT
        sender = self.schedule.sender
        if sender is None or sender.certificate != credential.certificate:
            await self._change_pseudonym(credential, now)
            return now
        self._watch_time(sender, now)
        slot = self.schedule.next_slot(now)
        if slot is not None and slot <= now:
            await self._send(sender, slot, now)
            slot = self.schedule.next_slot(now)
        if slot is None:
            return sender.certificate.not_after
        self._right_of_way.next_beacon = slot
        return slot

    async def _change_pseudonym(self, credential: Credential, now: int) -> None:
        pseudonym = credential.certificate.pseudonym
        sender = await asyncio.to_thread(Sender, credential, self._ledger.last_used(pseudonym))
        self.schedule.change_pseudonym(sender, now)
        self._clones.change_pseudonym(sender, now)
        self._receiver.forget_failures()
        self._radio.change_source_port()
        self._health.clear(Problem.CREDENTIALS)
        log.info("new pseudonym", until=utc(credential.certificate.not_after))

    def _watch_time(self, sender: Sender, now: int) -> None:
        fault = sender.last_used > now + SLOT and (
            "the clock went back, or the power was cut: slots may have been used until "
            f"{utc(sender.last_used)}, so beacons resume then or with the next pseudonym"
        )
        self._health.set(Problem.CLOCK_BEHIND, fault)

    async def _send(self, sender: Sender, slot: int, now: int) -> None:
        pseudonym, status = sender.certificate.pseudonym, self._own.status((now - slot) / SECOND)
        chosen = self.payloads.outbox.choose(time.monotonic())
        one_off = self.payloads.one_off(chosen, pseudonym, status, slot)
        routine = partial(self.payloads.routine, pseudonym)
        datagram = self.schedule.beacon(now, status, routine, one_off, exact=self._own.overlaid)
        if not self._ledger.record(pseudonym, slot):
            if cause := self.leases.needed():
                self._health.report(Problem.STATE, f"not sending: cannot record slots: {cause}")
            return
        self._health.clear(Problem.STATE)
        self._clones.sending(datagram)
        if await self._radio.send(datagram, self.schedule.urgent):
            self.sent += 1
            self.payloads.outbox.sent(chosen)
            booked = chosen[0].payload if chosen and not chosen[0].booking.pack else None
            self._on_sent(datagram, clock.now() - sender.last_used, booked)

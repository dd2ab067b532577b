"""Raises our alerts, and sends their copies on time."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from obud.base import clock
from obud.base.units import MS, SECOND
from obud.daemon.position.own import OwnStatus
from obud.daemon.radio.transceiver import Radio
from obud.daemon.sending.payloads import Payloads, under
from obud.protocol.reasons import Cause
from obud.protocol.schedule import Schedule
from obud.protocol.wire.beacon import Beacon, is_denm


class Alerting:
    """What happens when an emergency begins. The beacons that follow carry it all the same."""

    def __init__(
        self,
        schedule: Schedule,
        radio: Radio,
        payloads: Payloads,
        own: OwnStatus,
        on_sent: Callable[[Beacon], None],
    ) -> None:
        """`on_sent` gets the first copy of each alert that has left."""
        self._schedule, self._radio, self._payloads = schedule, radio, payloads
        self._own, self._on_sent = own, on_sent
        self._raised = asyncio.Event()
        self.sent = dict.fromkeys(Cause, 0)

    def emergency(self, cause: Cause, payload: bytes | None = None) -> bool:
        """Returns whether an alert will leave."""
        self._raised.set()
        return self._schedule.alert(clock.now(), cause, self._own.status(), payload)

    def message_booked(self) -> None:
        schedule = self._schedule
        room = schedule.rate_hz, schedule.beacons_left(clock.now())
        message = self._payloads.outbox.newest_for_an_alert(time.monotonic(), *room)
        if message is not None and schedule.sender is not None:
            payload = under(schedule.sender.certificate.pseudonym, message)
            message.aired = self.emergency(Cause.MESSAGE, payload)

    def standing_payload_changed(self) -> None:
        message, sender = self._payloads.standing, self._schedule.sender
        if message is not None and sender is not None and is_denm(message.payload):
            self.emergency(Cause.MESSAGE, under(sender.certificate.pseudonym, message))

    async def run(self) -> None:
        while True:
            self._raised.clear()
            due = self._schedule.next_copy(now := clock.now())
            if due is not None and due <= now + MS // 2:  # Timers count whole milliseconds.
                await self._send(now)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(None if due is None else (due - now) / SECOND):
                    await self._raised.wait()

    async def _send(self, now: int) -> None:
        datagram, first = self._schedule.copy(now)
        if await self._radio.send(datagram, urgent=True) and first:
            alert = Beacon(datagram)
            assert alert.cause is not None
            self.sent[alert.cause] += 1
            self._on_sent(alert)

"""The hot path: datagrams into the receiver, its jobs through the verifier, and its events out."""

from collections.abc import Callable

from obud.base import clock
from obud.base.units import MS
from obud.daemon.intake import Intake
from obud.daemon.monitoring.health import Health
from obud.daemon.radio.capture import Capture
from obud.daemon.radio.transceiver import Radio
from obud.daemon.right_of_way import RightOfWay
from obud.daemon.verifier import Verifier
from obud.linux.batches import Batch
from obud.protocol.events import Event, Job
from obud.protocol.receiver import Receiver
from obud.settings.table import Settings

HANDOVER = 5 * MS
"""Allowed for the way from the receiver to an application, in judging a beacon's age."""


class Pump:
    """Drives the receiver. It owns the radio and the verifier, which call it back."""

    def __init__(
        self,
        settings: Settings,
        health: Health,
        right_of_way: RightOfWay,
        receiver: Receiver,
        intake: Intake,
        dispatch: Callable[[list[Event]], None],
    ) -> None:
        self._right_of_way, self._receiver = right_of_way, receiver
        self._intake, self._dispatch = intake, dispatch
        self.radio = Radio(settings, health, right_of_way, self._take)
        self.verifier = Verifier(settings.verify_ms, self._next, self._finish, self.radio.catch_up)
        self.capture: Capture | None = None

    def attend(self) -> None:
        """Act on whatever the receiver has for us: work for the verifier, and events."""
        self.verifier.wake()
        if events := self._receiver.take_events():
            self._dispatch(events)

    def _take(self, batch: Batch) -> None:
        if self.capture:
            self.capture.offer(batch)
        self._receiver.catch_up(clock.now() + HANDOVER, self.radio.backlog)
        self._intake.take(batch)
        self.attend()

    def _next(self) -> Job | None:
        return self._receiver.next_job(clock.now(), self._right_of_way.next_beacon)

    def _finish(self, job: Job, valid: bool) -> None:
        now = clock.now()
        self._receiver.catch_up(now + HANDOVER, self.radio.backlog)
        self._receiver.finish(job, valid, now)
        self.attend()

    def close(self) -> None:
        self.verifier.close()
        self.radio.close()

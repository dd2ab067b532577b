"""When a vehicle sends, and what goes into each beacon. The daemon and the simulator share it."""

import math
from collections.abc import Callable, Sequence

from obud.base.units import SECOND
from obud.protocol import motion
from obud.protocol.constants import SLOT
from obud.protocol.emergencies.alerter import Alerter
from obud.protocol.forecaster import Forecaster, Routine
from obud.protocol.reasons import Cause
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import is_denm
from obud.protocol.wire.status import UNKNOWN, Status

Hints = Callable[[int, int], Sequence[bytes]]
"""Takes the time, and the earliest arrival that a hint may name, as `Receiver.take_hints` does."""


def _no_payload(_status: Status, _time: int) -> None:
    return None


class Schedule:
    """Times and fills our beacons. Ask for `next_slot`, and at that time for the `beacon`."""

    def __init__(self, hints: Hints, forecasts: bool, grace: int = 0, alerts: bool = False) -> None:
        """A slot that began more than `grace` ago is skipped."""
        self._hints, self._forecasts, self._grace = hints, forecasts, grace
        self._forecaster: Forecaster | None = None
        self._alerts = alerts
        self._alerter: Alerter | None = None
        self.sender: Sender | None = None
        self._interval = SLOT
        """0 is silence."""
        self._changed_at = 0
        self._last: tuple[int, Status] = 0, UNKNOWN
        self.urgent = False
        """Whether the last beacon is, so that it should go ahead of others on the air."""

    @property
    def rate_hz(self) -> float:
        return SECOND / self._interval if self._interval else 0.0

    def set_rate(self, rate_hz: float) -> None:
        """Skip whole slots, so as to send at `rate_hz` or the nearest rate below it."""
        self._interval = math.ceil(round(SECOND / SLOT / rate_hz, 6)) * SLOT if rate_hz else 0

    def change_pseudonym(self, sender: Sender | None, now: int) -> None:
        """Go on with another sender, or with none.

        No hint, forecast or alert is carried over, since it would link the two.
        """
        self.sender, self._changed_at = sender, now
        self._forecaster = Forecaster(sender) if sender and self._forecasts else None
        self._alerter = Alerter(sender) if sender and self._alerts else None

    def alert(self, now: int, cause: Cause, status: Status, payload: bytes | None = None) -> bool:
        """Raise one, if alerts are on and we are not silent. Returns whether it was raised."""
        alerter = self._alerter
        return bool(alerter and self._interval and alerter.add(now, cause, status, payload))

    def next_copy(self, now: int) -> int | None:
        """When the next copy of an alert is due. At that time, ask for the `copy`."""
        return self._alerter.next_copy(now) if self._alerter else None

    def copy(self, now: int) -> tuple[bytes, bool]:
        """The next copy of an alert, and whether it is the first."""
        assert self._alerter is not None
        return self._alerter.copy(now)

    def beacons_left(self, now: int) -> int:
        """How many more this pseudonym will surely send."""
        if self.sender is None or not self._interval:
            return 0
        return (self.sender.certificate.not_after - now) // self._interval

    def next_slot(self, now: int) -> int | None:
        """When the next beacon is due, or None if there is no more under this pseudonym."""
        sender = self.sender
        if sender is None or not self._interval:
            return None
        return sender.next_slot(max(now - self._grace, sender.last_used + self._interval))

    def beacon(
        self,
        now: int,
        status: Status,
        routine: Routine = _no_payload,
        one_off: bytes | None = None,
        exact: bool = False,
    ) -> bytes:
        """The datagram for the slot that is due. With `exact`, no forecast may alter the status."""
        assert self.sender is not None
        slot, hints = self.sender.slot_at(now), list(self._hints(now, self._changed_at))
        if self._forecaster is None:
            payload = routine(status, slot) if one_off is None else one_off
        else:
            plan = self._forecaster.plan(slot, self._interval, status, exact, routine, one_off)
            status, payload, forecast = plan
            hints += forecast
            if self._alerter is not None:
                self._alerter.secret_disclosed(slot, status, payload)
        (then, before), self._last = self._last, (slot, status)
        self.urgent = is_denm(payload) or motion.departs(before, status, abs(slot - then) / SECOND)
        datagram = self.sender.beacon(now, status, hints, payload)
        assert datagram is not None, "no slot is due"
        return datagram

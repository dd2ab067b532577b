"""Commits a vehicle to its next two beacons, and keeps to them while they are close to the truth.

Invariants:
- What is sent lies within the tolerances below of what the source says, and is urgent if that is.
  A forecast's error does not make it urgent, and hides no emergency from a receiver that has lost
  the last few beacons.
- A slot discloses one secret: that of the content which is sent in it. So nobody else can open the
  seal of a forecast that did not come true.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Final, NamedTuple

from obud.base.units import SECOND
from obud.protocol import motion
from obud.protocol.sender import Sender
from obud.protocol.wire import encoding
from obud.protocol.wire.status import Status, wrapped

POSITION_M: Final = 0.5
VELOCITY_MPS: Final = 0.3
ACCURACY_M: Final = 0.5
MARGIN: Final = 0.97
"""The share of each tolerance that we use. The rest is for rounding, and for others' geometry."""
KEPT_WITHIN: Final = 0.8
"""A forecast is repeated while the newest one is within this share of the tolerances. Those who
lost one of its two beacons then still have its seal."""
FEW_BEACONS: Final = 5
"""Those that lie within `motion.FEW_LOST_S`."""

Routine = Callable[[Status, int], bytes | None]
"""The payload that goes with a status at a time, unless there is a one-off message."""


class Forecast(NamedTuple):
    """The content that we have sealed for one slot."""

    time: int
    status: Status
    payload: bytes | None
    secret: bytes
    seal: bytes


class Past(NamedTuple):
    """One of our beacons: what the source said, and what we sent."""

    time: int
    truth: Status
    sent: Status


def _gap(ours: float | None, theirs: float | None) -> float:
    if ours is None or theirs is None:
        return 0.0 if ours is theirs else math.inf
    return abs(ours - theirs)


def error(forecast: Status, truth: Status) -> float:
    """How far apart they are, where 1 is the tolerance."""
    if forecast == truth:
        return 0.0
    off_m = truth.distance_m(forecast)
    if off_m is None:
        off_m = 0.0 if (forecast.lat, forecast.lon) == (truth.lat, truth.lon) else math.inf
    a, b = forecast.speed_mps, truth.speed_mps
    turn_deg = _gap(forecast.heading_deg, truth.heading_deg)
    if a is None or b is None:
        off_mps = math.inf if turn_deg else _gap(a, b)
    else:  # A heading that only one of them has may be the opposite one.
        turn = math.radians(180 if turn_deg == math.inf else turn_deg)
        off_mps = math.hypot(a - b * math.cos(turn), b * math.sin(turn))
    accuracy = _gap(forecast.accuracy_m, truth.accuracy_m) / ACCURACY_M
    return max(off_m / POSITION_M, off_mps / VELOCITY_MPS, accuracy)


def _steady(older: float, newer: float) -> float:
    """The rate that two in a row agree on. One step, as at each fix of a slow receiver, is none."""
    return 0.0 if older * newer <= 0 else older if abs(older) < abs(newer) else newer


def _departs(before: Status, status: Status, elapsed: int) -> bool:
    return motion.departs(before, status, elapsed / SECOND)


def _with_error_of(past: Past, part: float, truth: Status) -> Status:
    """The truth, plus a part of the error in speed and heading that an earlier beacon had."""
    speed, heading, sent, before = truth.speed_mps, truth.heading_deg, past.sent, past.truth
    if speed is not None and sent.speed_mps is not None and before.speed_mps is not None:
        speed = max(speed + part * (sent.speed_mps - before.speed_mps), 0.0)
    if heading is not None and sent.heading_deg is not None and before.heading_deg is not None:
        heading = (heading + part * wrapped(sent.heading_deg - before.heading_deg)) % 360
    return truth._replace(speed_mps=speed, heading_deg=heading).rounded()


class Forecaster:
    """Makes the forecasts of one pseudonym."""

    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._open: list[Forecast] = []
        """Those that were sealed for slots to come, the newest first."""
        self._time = 0
        self._past: deque[Past] = deque(maxlen=FEW_BEACONS)
        self._unchanged = True
        self._rates = self._trend = 0.0, 0.0
        """Of speed and heading: over the last interval, and as the last two agree."""

    def plan(
        self,
        slot: int,
        interval: int,
        truth: Status,
        exact: bool,
        routine: Routine,
        one_off: bytes | None,
    ) -> tuple[Status, bytes | None, list[bytes]]:
        """This slot's status and payload, and the two hints that hold its secret and its seals.

        `exact` leaves no tolerance.
        """
        truth = truth.rounded()
        due = [each for each in self._open if each.time == slot] if one_off is None else []
        sent = next((each for each in due if self._holds(each, truth, exact, routine)), None)
        if sent is None:
            status = truth if exact else self._eased(truth, slot)
            sent = self._sealed(slot, status, routine(status, slot) if one_off is None else one_off)
        self._learn(slot, truth, sent.status)
        self._open = [each for each in self._open if each.time > slot]
        first = self._forecast(slot + interval, truth, routine)
        second = self._forecast(slot + 2 * interval, truth, routine)
        hints = encoding.forecast_hints(sent.secret, first.seal, second.seal)
        return sent.status, sent.payload, hints

    def _holds(self, forecast: Forecast, truth: Status, exact: bool, routine: Routine) -> bool:
        if routine(forecast.status, forecast.time) != forecast.payload:
            return False
        if exact:
            return forecast.status == truth
        if error(forecast.status, truth) > MARGIN:
            return False
        return self._alarms_as(forecast.status, truth, forecast.time)

    def _alarms_as(self, status: Status, truth: Status, time: int) -> bool:
        """Whether receivers will find `status` urgent just as they would find the truth."""
        if not self._past:
            return True
        if not _departs(self._past[-1].truth, truth, time - self._time):
            return not _departs(self._past[-1].sent, status, time - self._time)
        return all(
            _departs(sent, status, time - then)
            for then, source, sent in self._past
            if _departs(source, truth, time - then)
        )

    def _eased(self, truth: Status, time: int) -> Status:
        """The truth, unless the step to it from a forecast of ours would fake or hide an emergency.

        Then as little of that forecast's error is kept as makes the step look like the source's.
        """
        if self._alarms_as(truth, truth, time):
            return truth
        for part in (0.25, 0.5, 0.75, 1):
            for past in reversed(self._past):
                eased = _with_error_of(past, part, truth)
                if self._alarms_as(eased, truth, time) and error(eased, truth) <= MARGIN:
                    return eased
        return truth

    def _learn(self, slot: int, truth: Status, sent: Status) -> None:
        before = self._past[-1].truth if self._past else None
        elapsed_s, rates = (slot - self._time) / SECOND, [0.0, 0.0]
        if before is not None:
            if before.speed_mps is not None and truth.speed_mps is not None:
                rates[0] = (truth.speed_mps - before.speed_mps) / elapsed_s
            if before.heading_deg is not None and truth.heading_deg is not None:
                rates[1] = wrapped(truth.heading_deg - before.heading_deg) / elapsed_s
            self._unchanged = (before.lat, before.lon) == (truth.lat, truth.lon)
        else:
            self._unchanged = False
        self._trend = _steady(self._rates[0], rates[0]), _steady(self._rates[1], rates[1])
        self._rates = rates[0], rates[1]
        self._time = slot
        self._past.append(Past(slot, truth, sent))

    def _forecast(self, time: int, truth: Status, routine: Routine) -> Forecast:
        status = self._predicted(truth, (time - self._time) / SECOND)
        for earlier in self._open:
            close = earlier.time == time and error(earlier.status, status) <= KEPT_WITHIN
            if close and routine(earlier.status, time) == earlier.payload:
                return earlier
        self._open.insert(0, forecast := self._sealed(time, status, routine(status, time)))
        return forecast

    def _predicted(self, truth: Status, ahead_s: float) -> Status:
        """Speed and heading keep their trend. A position that has just stood still stays."""
        if self._unchanged and not any(self._trend):
            return truth
        speed, heading = truth.speed_mps, truth.heading_deg
        if speed is not None:
            speed = max(speed + self._trend[0] * ahead_s, 0.0)
        if heading is not None:
            heading = (heading + self._trend[1] * ahead_s) % 360
        there = truth if self._unchanged else truth.after(ahead_s / 2)
        there = Status(there.lat, there.lon, speed, heading, there.accuracy_m)
        return (there if self._unchanged else there.after(ahead_s / 2)).rounded()

    def _sealed(self, time: int, status: Status, payload: bytes | None) -> Forecast:
        secret, seal = self._sender.secret_and_seal(time, encoding.content_of(status, payload))
        return Forecast(time, status, payload, secret, seal)

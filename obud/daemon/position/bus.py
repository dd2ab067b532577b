"""Reads the vehicle's speed from its CAN bus.

Invariant: nothing here transmits. An adapter is asked to listen only, where it can be.
"""

import asyncio
import logging
import threading
import time
from typing import Any

from obud.base import clock
from obud.base.errors import MissingExtra, SettingsError
from obud.base.token_bucket import TokenBucket
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.position.dbc import SpeedSignal
from obud.daemon.position.own import OwnStatus
from obud.settings.table import Settings

SENSOR = "can"
RETRY_S = 1
LOOK_S = 0.2
FIRST_FRAME_S = 3
MOST_HZ = 250
"""Frames that come faster are skipped, so that a busy bus cannot take the loop's time."""
DISAGREEMENT_MPS, DISAGREEMENT_SHARE, DISAGREEMENT_S = 3.0, 0.2, 10
"""A speed that is so far from the position source's, for so long, is not the vehicle's."""


def _listening_only(can: Any, interface: str) -> dict[str, object]:
    """The arguments that make an adapter listen only.

    Each of python-can's interfaces has its own.
    """
    words: dict[str, dict[str, object]] = {
        "cantact": {"monitor": True},
        "kvaser": {"driver_mode": False},
        "pcan": {"state": can.BusState.PASSIVE},
        "seeedstudio": {"operation_mode": "silent"},
        "systec": {"state": can.BusState.PASSIVE},
    }
    return words.get(interface, {"listen_only": True})


def speed_signal(settings: Settings) -> SpeedSignal:
    """Checks all that can be without opening the bus, and raises ObudError."""
    assert settings.can and settings.can_dbc and settings.can_speed
    try:
        import can
    except ImportError as error:
        raise MissingExtra("a speed from CAN", "can") from error
    if settings.can[0] not in can.VALID_INTERFACES:
        known = ", ".join(sorted(can.VALID_INTERFACES))
        raise SettingsError(f"python-can has no interface {settings.can[0]!r}; it has {known}")
    return SpeedSignal(settings.can_dbc, *settings.can_speed)


class SpeedBus:
    """A thread reads the bus, and the loop is given each speed. Health says when there is none."""

    def __init__(self, settings: Settings, own: OwnStatus, health: Health) -> None:
        assert settings.can is not None
        self._interface, self._channel = settings.can
        self._signal, self._own, self._health = speed_signal(settings), own, health
        self._frames = TokenBucket(MOST_HZ, burst_s=0.25)
        self._cause: str | None = None
        """Why the last attempt gave no speed."""
        self._read_at = self._agreed_at = time.monotonic()
        logging.getLogger("can").setLevel(logging.CRITICAL)  # Health says what is wrong.

    async def run(self) -> None:
        stop, loop = threading.Event(), asyncio.get_running_loop()
        threading.Thread(target=self._read, args=(loop, stop), name="can", daemon=True).start()
        patient_until = time.monotonic() + FIRST_FRAME_S
        try:
            while True:
                await asyncio.sleep(LOOK_S)
                if self._own.sensor == SENSOR:
                    patient_until = 0
                if self._cause or time.monotonic() > patient_until:
                    self._health.set(Problem.CAN, self._fault())
        finally:
            stop.set()

    def _fault(self) -> str | None:
        own, now = self._own, time.monotonic()
        name = f"{self._signal.name} on {self._interface}:{self._channel}"
        ours, theirs = own.status().speed_mps, own.located().speed_mps
        if own.sensor != SENSOR:
            self._agreed_at = now
            if own.sensor is not None and now - self._read_at < RETRY_S:
                return None  # The bus is well, but another sensor came first.
            cause = self._cause or f"no frame with the ID {self._signal.frame_id:#x} arrives"
            return f"no speed from {name}: {cause}; the position source has taken over"
        if (
            ours is None
            or theirs is None
            or own.overlaid
            or abs(ours - theirs) <= DISAGREEMENT_MPS + DISAGREEMENT_SHARE * theirs
        ):
            self._agreed_at = now
        elif now - self._agreed_at > DISAGREEMENT_S:
            return (
                f"{name} reads {ours:.1f} m/s, and the position source {theirs:.1f}; check that "
                "the DBC file and the signal are right for this vehicle"
            )
        return None

    def _read(self, loop: asyncio.AbstractEventLoop, stop: threading.Event) -> None:
        import can

        signal = self._signal
        only = [{"can_id": signal.frame_id, "can_mask": 0x1FFFFFFF, "extended": signal.extended}]
        terms: dict[str, Any] = {"can_filters": only, **_listening_only(can, self._interface)}
        if self._interface == "socketcan":
            terms["fd"] = True  # It then gets both kinds of frame.
        while not stop.is_set():
            try:
                with can.Bus(self._channel, self._interface, **terms) as bus:
                    self._cause = None
                    while not stop.is_set():
                        frame = bus.recv(LOOK_S)
                        if frame and not (frame.is_error_frame or frame.is_remote_frame):
                            self._take(bytes(frame.data), loop)
            except Exception as error:  # Each adapter's driver has errors of its own.
                self._cause = f"{error!s:.150}" or type(error).__name__
                stop.wait(RETRY_S)

    def _take(self, data: bytes, loop: asyncio.AbstractEventLoop) -> None:
        if not self._frames.spend(1, clock.monotonic()):
            return
        try:
            speed = self._signal.speed_mps(data)
        except ValueError as error:
            self._cause = str(error)
            return
        if speed is not None:
            self._cause, self._read_at = None, time.monotonic()
            loop.call_soon_threadsafe(self._own.measure, SENSOR, speed)

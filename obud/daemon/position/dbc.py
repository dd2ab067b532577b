"""Finds the vehicle's speed in a DBC file, and decodes it from CAN frames."""

import difflib
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from obud.base.errors import MissingExtra, SettingsError
from obud.base.text import read_text
from obud.tracks.columns import UNITS, compact

MAX_DBC = 8 << 20
FASTEST_MPS = 120.0
"""A value above this stands for "unknown", whatever range the file states."""


def _nearest(name: str, names: Iterable[str]) -> str:
    spelled = {each.lower(): each for each in names}
    found = difflib.get_close_matches(name.lower(), spelled, n=3, cutoff=0)
    return (
        f"the nearest are {', '.join(spelled[each] for each in found)}" if found else "it has none"
    )


def _messages(file: Path) -> dict[str, Any]:
    try:
        import cantools
    except ImportError as error:
        raise MissingExtra("a speed from CAN", "can") from error
    logging.getLogger("cantools").setLevel(logging.CRITICAL)  # Our log has a format of its own.
    if len(text := read_text(file, fallback="latin-1")) > MAX_DBC:
        raise SettingsError(f"{file} is larger than {MAX_DBC >> 20} MiB, so it is not a DBC file")
    try:
        # Not strict, since a flaw in another message is no concern of ours.
        database = cantools.database.load_string(text, "dbc", strict=False)
    except Exception as error:  # Besides its own errors, it lets those of its parser through.
        raise SettingsError(f"{file} is not a DBC file: {error!s:.200}") from error
    return {message.name: message for message in getattr(database, "messages", ())}


class SpeedSignal:
    """One signal of one message. A wrong file or name raises SettingsError."""

    def __init__(self, file: Path, message: str, signal: str) -> None:
        messages, self.name = _messages(file), f"{message}.{signal}"
        if message not in messages:
            raise SettingsError(f"{file} has no message {message!r}; {_nearest(message, messages)}")
        self._message = messages[message]
        signals = {each.name: each for each in self._message.signals}
        if signal not in signals:
            nearest = _nearest(signal, signals)
            raise SettingsError(f"in {file}, {message} has no signal {signal!r}; {nearest}")
        self._signal = signals[signal]
        unit = self._signal.unit or ""
        if compact(unit) not in UNITS["speed"]:
            raise SettingsError(
                f"in {file}, the unit of {self.name} is {unit[:20]!r}; name a signal that is a "
                "speed, and whose unit is km/h, mph or m/s"
            )
        self._unit_mps = UNITS["speed"][compact(unit)]
        self.frame_id: int = self._message.frame_id
        self.extended: bool = self._message.is_extended_frame

    def speed_mps(self, data: bytes) -> float | None:
        """The speed in a frame, or None if a multiplexed message has other signals this time.

        It raises ValueError if the frame does not fit.
        """
        signal = self._signal
        try:
            value = self._message.decode(data, decode_choices=False).get(signal.name)
        except Exception as error:
            raise ValueError(f"its frames do not fit the DBC file: {error!s:.100}") from error
        if value is None:
            return None
        speed, step = abs(float(value)) * self._unit_mps, abs(signal.scale)
        low = value if signal.minimum is None else signal.minimum
        high = value if signal.maximum is None else signal.maximum
        if not (low - step <= value <= high + step and speed <= FASTEST_MPS):
            raise ValueError(f"it reads {value:g} {signal.unit}, which is out of range")
        return speed

"""Vanetza-NAP's `$latitude` and its like, which stand for the station's own fix."""

import json
import re
from collections.abc import Callable

from obud.api.messages import StatusReply
from obud.its.cam import WIDEST_M

_UNAVAILABLE = {
    "latitude": 900_000_001,
    "longitude": 1_800_000_001,
    "altitude": 800_001,
    "altitudeConfidence": 15,
    "speed": 16_383,
    "heading": 3601,
    "semiMajorConfidence": 4095,
    "semiMinorConfidence": 4095,
    "orientationConfidence": 3601,
}
_PLACEHOLDER = re.compile(rf'("?)\$({"|".join(_UNAVAILABLE)})\b\1'.encode())


def filled(text: bytes, ask_status: Callable[[], StatusReply]) -> bytes:
    if not _PLACEHOLDER.search(text):
        return text
    status = ask_status()
    accuracy_m = status["accuracy_m"]
    radius_cm = round(accuracy_m * 100) if accuracy_m and accuracy_m <= WIDEST_M else None
    known = {
        "latitude": status["lat"],
        "longitude": status["lon"],
        "speed": status["speed_mps"],
        "heading": status["heading_deg"],
        "semiMajorConfidence": radius_cm,
        "semiMinorConfidence": radius_cm,
    }
    values = _UNAVAILABLE | {name: value for name, value in known.items() if value is not None}
    return _PLACEHOLDER.sub(lambda found: json.dumps(values[found[2].decode()]).encode(), text)

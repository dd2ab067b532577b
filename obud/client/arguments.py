"""Turns what either client is given into a request's fields."""

import time
from collections.abc import Mapping
from typing import Any

from obud.its.encoding import encode, station_id_of
from obud.protocol.wire.status import Status

Payload = bytes | Mapping[str, Any]
"""Bytes, or a CAM or DENM as plain data."""


def payload_hex(payload: Payload, pseudonym: str | None) -> str:
    if isinstance(payload, Mapping):
        return encode(payload, station_id_of(pseudonym), time.time()).hex()
    return payload.hex()


def known_fields(*values: float | None) -> dict[str, float]:
    return {name: value for name, value in Status(*values)._asdict().items() if value is not None}

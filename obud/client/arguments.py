"""Turns what either client is given into a request's fields."""

import time
from collections.abc import Mapping
from typing import Any

from obud.its.encoding import encode, station_id_of
from obud.protocol.wire.status import Status

Payload = bytes | Mapping[str, Any]
"""Bytes, or an ETSI message as plain data."""


def payload_hex(payload: Payload, pseudonym: str | None) -> str:
    if isinstance(payload, Mapping):
        payload = encode(payload, station_id_of(pseudonym), time.time())
    return payload.hex()


def send_terms(payload: Payload, repeat: int, within_s: float | None) -> dict[str, float]:
    if within_s is None and isinstance(payload, Mapping) and "denm" in payload:
        within_s = payload["denm"]["management"].get("validityDuration") or None
    if within_s is not None:
        return {"repeat": repeat, "within_s": within_s}
    # Any term tells the daemon that it is no plain bytes, and so may take turns with other kinds.
    return {"repeat": repeat} | ({"pack": False} if isinstance(payload, Mapping) else {})


def known_fields(*values: float | None) -> dict[str, float]:
    return {name: value for name, value in Status(*values)._asdict().items() if value is not None}

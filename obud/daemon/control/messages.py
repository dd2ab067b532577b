"""Events as applications see them. docs/applications.md fixes the field names."""

from typing import Any

from obud.base.units import MS, SECOND
from obud.protocol.events import Accepted, Distrusted, Found, Lost, Retracted
from obud.protocol.wire.beacon import Beacon

Message = dict[str, Any]


def identity(beacon: Beacon) -> Message:
    return {
        "pseudonym": beacon.pseudonym.hex(),
        "time": beacon.time / SECOND,
        "digest": beacon.digest.hex(),
    }


def content(beacon: Beacon) -> Message:
    payload = beacon.payload
    return {**beacon.status._asdict(), "payload": None if payload is None else payload.hex()}


def sent(beacon: Beacon, booked: bytes | None) -> Message:
    """`booked` is its one-off message, before our station ID in that was brought up to date."""
    changed = {} if booked is None or booked == beacon.payload else {"booked": booked.hex()}
    return {"event": "sent", **identity(beacon), **content(beacon), **changed}


def of_event(event: Accepted | Found | Lost | Retracted | Distrusted, now: int) -> Message:
    if isinstance(event, Accepted):
        wait_ms = round(max(now - event.arrival, 0) / MS, 2)
        route = {
            "by": event.by.value,
            "forecast": event.forecast,
            "wait_ms": wait_ms,
            "urgent": event.urgent,
        }
        return {"event": "beacon", **identity(event.beacon), **route, **content(event.beacon)}
    if isinstance(event, Retracted):
        return {"event": "retracted", **identity(event.beacon), "by": event.by.value}
    about = {"pseudonym": event.pseudonym.hex(), "time": now / SECOND}
    if isinstance(event, Found):
        return {"event": "neighbor", **about, "discovery_s": (now - event.first_heard) / SECOND}
    if isinstance(event, Lost):
        return {"event": "lost", **about}
    return {"event": "distrusted", **about, "lie": event.lie.value}

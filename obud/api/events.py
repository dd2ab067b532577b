"""Turns beacons, and the receiver's events, into what applications get."""

from typing import cast

from obud.api.messages import (
    About,
    AlertedEvent,
    AnyEvent,
    BeaconEvent,
    BeaconId,
    Content,
    NeighborRow,
    SentEvent,
)
from obud.base.units import MS, SECOND
from obud.protocol.events import Accepted, Distrusted, Found, Lost, Retracted, Sighting
from obud.protocol.wire.beacon import Beacon


def identity(beacon: Beacon) -> BeaconId:
    time = beacon.time / SECOND
    return {"pseudonym": beacon.pseudonym.hex(), "time": time, "digest": beacon.digest.hex()}


def content(beacon: Beacon) -> Content:
    payload = None if (data := beacon.payload) is None else data.hex()
    lat, lon, speed, heading, accuracy = beacon.status
    return {
        "lat": lat,
        "lon": lon,
        "speed_mps": speed,
        "heading_deg": heading,
        "accuracy_m": accuracy,
        "payload": payload,
    }


def sent(beacon: Beacon, booked: bytes | None) -> SentEvent:
    """The event for a beacon of ours.

    `booked` is its one-off message, before our station ID in that was brought up to date.
    """
    changed = {} if booked is None or booked == beacon.payload else {"booked": booked.hex()}
    return cast(SentEvent, {"event": "sent", **identity(beacon), **content(beacon), **changed})


def alerted(alert: Beacon) -> AlertedEvent:
    return {"event": "alerted", **identity(alert), "cause": str(alert.cause), **content(alert)}


def accepted(event: Accepted, now: int) -> BeaconEvent:
    message = {
        "event": "beacon",
        **identity(event.beacon),
        "by": event.by,
        "forecast": event.forecast,
        "wait_ms": round(max(now - event.arrival, 0) / MS, 2),
        "urgent": event.urgent,
        "alert": event.beacon.alert,
        "doubt": event.doubt,
        **content(event.beacon),
    }
    if event.beacon.alert:
        message["cause"] = str(event.beacon.cause)
    if event.told:
        message["payload"] = None if (rest := event.payload) is None else rest.hex()
    return cast(BeaconEvent, message)


def neighbor_row(seen: Sighting, now: int) -> NeighborRow:
    return {
        **identity(seen.beacon),
        "by": seen.by,
        "forecast": seen.forecast,
        "age_s": (now - seen.beacon.time) / SECOND,
        "urgent": seen.urgent,
        "trusted": seen.trusted,
        "mac_open": seen.mac_open,
        "doubt": seen.doubt,
        **content(seen.beacon),
    }


def of_event(event: Accepted | Found | Lost | Retracted | Distrusted, now: int) -> AnyEvent:
    if isinstance(event, Accepted):
        return accepted(event, now)
    if isinstance(event, Retracted):
        return {"event": "retracted", **identity(event.beacon), "by": event.by.value}
    about: About = {"pseudonym": event.pseudonym.hex(), "time": now / SECOND}
    if isinstance(event, Found):
        return {"event": "neighbor", **about, "discovery_s": (now - event.first_heard) / SECOND}
    if isinstance(event, Lost):
        return {"event": "lost", **about}
    return {"event": "distrusted", **about, "lie": event.lie.value}

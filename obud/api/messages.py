"""The type of each event and reply. Times are Unix seconds, bytes are hex, and None is unknown."""

import json
from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict

MAX_BOOKED = 100
"""Beacons that one-off messages may have booked."""
STATUS_LIFE_S = 2
"""How long a status lasts that a client has set, so that a dead one leaves nothing stale."""
Json = dict[str, Any]
"""An object that is not checked yet, such as a request."""


def line_of(message: Mapping[str, Any]) -> bytes:
    """Recorders go by a line's first bytes, so "event" stays first and the spaces stay."""
    return json.dumps(message).encode() + b"\n"


class StatusFields(TypedDict):
    """A vehicle's place and motion."""

    lat: float | None
    lon: float | None
    speed_mps: float | None
    heading_deg: float | None
    accuracy_m: float | None


class Content(StatusFields):
    """What a beacon says."""

    payload: str | None


class About(TypedDict):
    """Whom an event concerns, and when."""

    pseudonym: str
    time: float


class BeaconId(About):
    """Names one beacon."""

    digest: str


class _Delivered(BeaconId, Content):
    """A neighbor's accepted beacon."""

    by: str
    forecast: bool
    urgent: bool
    doubt: NotRequired[str | None]
    """An older daemon, or its record, does not say."""


class BeaconEvent(_Delivered):
    """A beacon was accepted."""

    event: Literal["beacon"]
    wait_ms: float
    alert: NotRequired[bool]
    """An older daemon, or its record, does not say."""
    cause: NotRequired[str]


class NeighborRow(_Delivered):
    """A neighbor's newest beacon, in the reply to `neighbors`."""

    age_s: float
    trusted: bool
    mac_open: bool


class SentEvent(BeaconId, Content):
    """One of our beacons has left."""

    event: Literal["sent"]
    booked: NotRequired[str]


class AlertedEvent(BeaconId, Content):
    """The first copy of one of our alerts has left."""

    event: Literal["alerted"]
    cause: str


class UnsentEvent(TypedDict):
    """A one-off message was given up."""

    event: Literal["unsent"]
    payload: str
    reason: str


class RetractedEvent(BeaconId):
    """An accepted beacon has proved false."""

    event: Literal["retracted"]
    by: str


class FoundEvent(About):
    """A stranger has become a neighbor."""

    event: Literal["neighbor"]
    discovery_s: float


class LostEvent(About):
    """A neighbor has fallen silent, or its pseudonym has ended."""

    event: Literal["lost"]


class DistrustedEvent(About):
    """A neighbor has lied."""

    event: Literal["distrusted"]
    lie: str


class MissedEvent(TypedDict):
    """The client read too slowly."""

    event: Literal["missed"]
    count: int


NeighborsEvent = BeaconEvent | RetractedEvent | FoundEvent | LostEvent | DistrustedEvent
AnyEvent = NeighborsEvent | SentEvent | AlertedEvent | UnsentEvent | MissedEvent


class StatusReply(StatusFields):
    """The part of the reply to `status` that our own tools compute with."""

    problems: dict[str, str]
    time: float
    vehicle: NotRequired[str]
    station_type: NotRequired[int]
    pseudonym: str | None
    received: int
    accepted: dict[str, int]
    dropped: dict[str, int]
    queued: dict[str, int]
    waited_s: float
    checks: int
    socket_drops: int


class StatusEvent(StatusReply):
    """A status, as a record has one each second."""

    event: Literal["status"]


Recorded = AnyEvent | StatusEvent

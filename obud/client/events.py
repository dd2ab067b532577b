"""What the daemon tells its clients, as plain and frozen data."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar

from obud.api.messages import MAX_BOOKED
from obud.base.cache import Cache
from obud.its.decoding import decode_all, foremost

_Route = Literal["signature", "hint", "mac"]


@dataclass(frozen=True, kw_only=True)
class _Motion:
    """A vehicle's place and motion."""

    lat: float | None
    lon: float | None
    speed_mps: float | None
    heading_deg: float | None
    accuracy_m: float | None


@dataclass(frozen=True, kw_only=True)
class _Arrived(_Motion):
    """A neighbor's accepted beacon."""

    pseudonym: str
    time: float
    by: _Route
    payload: bytes | None
    urgent: bool = False
    """Its sender brakes hard or swerves, or it carries a DENM."""
    forecast: bool = False
    """It was accepted by a seal. `by` is then "mac"."""
    doubt: str | None = None
    """What is wrong if its sender's motion contradicts itself: "position", "speed" or "heading"."""

    @property
    def message(self) -> dict[str, Any] | None:
        """The payload's DENM as plain data, or else its CAM. Those take the extra `its`."""
        return foremost(self.messages)

    @property
    def messages(self) -> list[dict[str, Any]]:
        """Each message in the payload that is of a kind which obud knows."""
        return decode_all(self.payload)


@dataclass(frozen=True, kw_only=True)
class Beacon(_Arrived):
    """A beacon was accepted, `wait_ms` after it arrived."""

    wait_ms: float
    alert: bool = False
    """Whether it is an alert, sent as an emergency began. `time` is then that very moment."""
    cause: Literal["braking", "swerve", "message"] | None = None
    """Why an alert was sent: "braking", "swerve" or "message"."""


@dataclass(frozen=True, kw_only=True)
class Neighbor(_Arrived):
    """A row of the neighbor table: that pseudonym's newest accepted beacon."""

    age_s: float
    trusted: bool
    mac_open: bool = True
    """False if its MACs do not count, as when its clock and ours are out of step."""


@dataclass(frozen=True, kw_only=True)
class Found:
    """A stranger has become a neighbor."""

    pseudonym: str


@dataclass(frozen=True, kw_only=True)
class Lost:
    """A neighbor has fallen silent, or its pseudonym has ended."""

    pseudonym: str


@dataclass(frozen=True, kw_only=True)
class Retracted:
    """The beacon with this pseudonym and time was false."""

    pseudonym: str
    time: float


@dataclass(frozen=True, kw_only=True)
class Distrusted:
    """A neighbor has lied."""

    pseudonym: str
    lie: str


@dataclass(frozen=True, kw_only=True)
class Missed:
    """This client read too slowly, and that many events were left out."""

    count: int


@dataclass(frozen=True, kw_only=True)
class Unsent:
    """A message that this client handed to `send` was given up."""

    payload: bytes
    reason: str
    """`expired`, `replaced` or `crowded_out`."""


@dataclass(frozen=True, kw_only=True)
class DriverWarning:
    """A car ahead on our way brakes hard, or a DENM tells of a hazard there."""

    kind: Literal["braking", "hazard"]
    pseudonym: str
    time: float
    """The time of the beacon or alert that caused the warning."""
    distance_m: float | None
    """None if its place or ours is unknown."""


@dataclass(frozen=True, kw_only=True)
class Status(_Motion):
    """This vehicle."""

    health: Literal["ok", "degraded"]
    problems: dict[str, str]
    pseudonym: str | None
    beacon_hz: float
    neighbors: int


@dataclass(frozen=True, kw_only=True)
class Proof:
    """If `valid`, anyone with the authority's public key can check `datagram` too."""

    valid: bool
    datagram: bytes
    verdict: str | None = None
    """`signed`, `relayed` or `false`. An older daemon does not say."""
    sealer: bytes | None = None
    """For a relay's copy, the signed datagram whose seal commits to its content."""


Event = Beacon | Found | Lost | Retracted | Distrusted | Missed | Unsent

EVENTS: dict[str, type[Event]] = {
    "beacon": Beacon,
    "neighbor": Found,
    "lost": Lost,
    "retracted": Retracted,
    "distrusted": Distrusted,
    "missed": Missed,
    "unsent": Unsent,
}
_T = TypeVar("_T", bound=Event | Neighbor | Status | Proof)


def typed(kind: type[_T], message: Mapping[str, Any]) -> _T:
    values = {each.name: message[each.name] for each in fields(kind) if each.name in message}
    for name in ("payload", "datagram", "sealer"):
        if values.get(name) is not None:
            values[name] = bytes.fromhex(values[name])
    return kind(**values)


class Booked:
    """The messages that one client has sent lately, so that it hears of its own alone."""

    def __init__(self) -> None:
        self._payloads: Cache[str, None] = Cache(4 * MAX_BOOKED)

    def add(self, payload: str) -> None:
        self._payloads.pop(payload, None)
        self._payloads.put(payload, None)

    def event_in(self, message: Mapping[str, Any]) -> Event | None:
        """The event in a message.

        None if it is of an unknown kind, or about another client's message.
        """
        kind = EVENTS.get(message["event"])
        if kind is None or (kind is Unsent and message["payload"] not in self._payloads):
            return None
        return typed(kind, message)

"""What the daemon tells its clients, as plain and frozen data."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar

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

    @property
    def message(self) -> dict[str, Any] | None:
        """The payload's DENM as plain data, or else its CAM. Those take the extra `its`."""
        return foremost(self.messages)

    @property
    def messages(self) -> list[dict[str, Any]]:
        """All that the payload holds, of each kind that obud knows."""
        return decode_all(self.payload)


@dataclass(frozen=True, kw_only=True)
class Beacon(_Arrived):
    """A beacon was accepted, `wait_ms` after it arrived."""

    wait_ms: float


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


Event = Beacon | Found | Lost | Retracted | Distrusted | Missed

EVENTS: dict[str, type[Event]] = {
    "beacon": Beacon,
    "neighbor": Found,
    "lost": Lost,
    "retracted": Retracted,
    "distrusted": Distrusted,
    "missed": Missed,
}
_T = TypeVar("_T", bound=Event | Neighbor | Status | Proof)


def typed(kind: type[_T], message: Mapping[str, Any]) -> _T:
    values = {each.name: message[each.name] for each in fields(kind) if each.name in message}
    for name in ("payload", "datagram", "sealer"):
        if values.get(name) is not None:
            values[name] = bytes.fromhex(values[name])
    return kind(**values)

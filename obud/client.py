"""The public Python interface: a typed client of the daemon's control socket.

    with Client("/run/obud/control.sock") as obu:
        for event in obu.events():
            if isinstance(event, Beacon):
                print(event.pseudonym, event.lat, event.lon)

Times are Unix seconds, and an unknown value is None. Fields and kinds of event that a newer daemon
adds are ignored.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, Literal, Self, TypeVar

from obud.connection import Connection, DaemonError

__all__ = [
    "Beacon",
    "Client",
    "DaemonError",
    "Distrusted",
    "Event",
    "Found",
    "Lost",
    "Missed",
    "Neighbor",
    "Proof",
    "Retracted",
    "Status",
]

_Route = Literal["signature", "hint", "mac"]


@dataclass(frozen=True, kw_only=True)
class _Motion:
    lat: float | None
    lon: float | None
    speed_mps: float | None
    heading_deg: float | None
    accuracy_m: float | None


@dataclass(frozen=True, kw_only=True)
class _Accepted(_Motion):
    pseudonym: str
    time: float
    by: _Route
    payload: bytes | None


@dataclass(frozen=True, kw_only=True)
class Beacon(_Accepted):
    wait_ms: float


@dataclass(frozen=True, kw_only=True)
class Neighbor(_Accepted):
    """A row of the neighbor table: that pseudonym's newest accepted beacon."""

    age_s: float
    trusted: bool
    mac_open: bool = True
    """False if its MACs do not count, as when its clock and ours are out of step."""


@dataclass(frozen=True, kw_only=True)
class Found:
    pseudonym: str


@dataclass(frozen=True, kw_only=True)
class Lost:
    pseudonym: str


@dataclass(frozen=True, kw_only=True)
class Retracted:
    """The beacon with this pseudonym and time was false."""

    pseudonym: str
    time: float


@dataclass(frozen=True, kw_only=True)
class Distrusted:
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


Event = Beacon | Found | Lost | Retracted | Distrusted | Missed

_EVENTS: dict[str, type[Event]] = {
    "beacon": Beacon,
    "neighbor": Found,
    "lost": Lost,
    "retracted": Retracted,
    "distrusted": Distrusted,
    "missed": Missed,
}
_T = TypeVar("_T", bound=Event | Neighbor | Status | Proof)


def _typed(kind: type[_T], message: dict[str, Any]) -> _T:
    values = {each.name: message[each.name] for each in fields(kind) if each.name in message}
    for name in ("payload", "datagram"):
        if values.get(name) is not None:
            values[name] = bytes.fromhex(values[name])
    return kind(**values)


class Client:
    """Every method raises DaemonError if the daemon is gone or refuses. Use one for each thread."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._path = path
        self._connection = Connection(path)
        self._streams: list[Connection] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for connection in (self._connection, *self._streams):
            connection.close()

    def events(self, *, timeout_s: float | None = None) -> Iterator[Event]:
        """Events from this call on. The other methods can be used while iterating.

        With `timeout_s`, a silence of that length raises DaemonError.
        """
        stream = Connection(self._path)
        self._streams.append(stream)
        return self._decoded(stream, stream.follow(timeout_s=timeout_s))

    def _decoded(self, stream: Connection, messages: Iterator[dict[str, Any]]) -> Iterator[Event]:
        try:
            for message in messages:
                if kind := _EVENTS.get(message["event"]):
                    yield _typed(kind, message)
        finally:
            stream.close()
            self._streams.remove(stream)

    def status(self) -> Status:
        return _typed(Status, self._connection.request("status"))

    def neighbors(self) -> list[Neighbor]:
        return [_typed(Neighbor, row) for row in self._connection.request("neighbors")["neighbors"]]

    def set_payload(self, payload: bytes | None) -> None:
        """Up to 1,000 bytes for every beacon from now on, or None for none."""
        self._connection.request("set", payload=None if payload is None else payload.hex())

    def set_status(
        self,
        *,
        lat: float | None = None,
        lon: float | None = None,
        speed_mps: float | None = None,
        heading_deg: float | None = None,
        accuracy_m: float | None = None,
    ) -> None:
        """For the next 2 s, send these values in place of the position source's."""
        given = _Motion(
            lat=lat, lon=lon, speed_mps=speed_mps, heading_deg=heading_deg, accuracy_m=accuracy_m
        )
        status = {name: value for name, value in vars(given).items() if value is not None}
        self._connection.request("set", status=status)

    def set_rate(self, beacon_hz: float) -> float:
        """From 1 to 10, or 0 for silence. Returns the rate in force, which may be lower."""
        return float(self._connection.request("set", beacon_hz=beacon_hz)["beacon_hz"])

    def verify(self, beacon: Beacon | Neighbor) -> Proof:
        """Check the signature of one of a neighbor's last 32 accepted beacons."""
        reply = self._connection.request("verify", pseudonym=beacon.pseudonym, time=beacon.time)
        return _typed(Proof, reply)

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Self

from obud.api.messages import AnyEvent
from obud.client.arguments import Payload, known_fields, payload_hex, send_terms
from obud.client.connection import Connection
from obud.client.events import EVENTS, Beacon, Event, Neighbor, Proof, Status, typed


class Client:
    """A blocking client, for one thread. It raises DaemonError if the daemon is gone or refuses."""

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

    def _decoded(self, stream: Connection, messages: Iterator[AnyEvent]) -> Iterator[Event]:
        try:
            for message in messages:
                if kind := EVENTS.get(message["event"]):
                    yield typed(kind, message)
        finally:
            stream.close()
            self._streams.remove(stream)

    def status(self) -> Status:
        return typed(Status, self._connection.request("status"))

    def neighbors(self) -> list[Neighbor]:
        return [typed(Neighbor, row) for row in self._connection.request("neighbors")["neighbors"]]

    def _hex(self, payload: Payload) -> str:
        pseudonym = self.status().pseudonym if isinstance(payload, Mapping) else None
        return payload_hex(payload, pseudonym)

    def set_payload(self, payload: Payload | None) -> None:
        """Up to 1,000 bytes for every beacon from now on, or None for none."""
        self._connection.request("set", payload=None if payload is None else self._hex(payload))

    def send(self, payload: Payload, repeat: int = 1, within_s: float | None = None) -> None:
        """Carry this in the next `repeat` free beacons. Wrong plain data raises ValueError.

        It is given up after `within_s`. For a DENM in plain data, that defaults to its validity.
        """
        data = self._hex(payload)
        self._connection.request("send", payload=data, **send_terms(payload, repeat, within_s))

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
        status = known_fields(lat, lon, speed_mps, heading_deg, accuracy_m)
        self._connection.request("set", status=status)

    def set_rate(self, beacon_hz: float) -> float:
        """From 1 to 10, or 0 for silence. Returns the rate in force, which may be lower."""
        return float(self._connection.request("set", beacon_hz=beacon_hz)["beacon_hz"])

    def verify(self, beacon: Beacon | Neighbor) -> Proof:
        """Check the signature of one of a neighbor's last 32 accepted beacons."""
        reply = self._connection.request("verify", pseudonym=beacon.pseudonym, time=beacon.time)
        return typed(Proof, reply)

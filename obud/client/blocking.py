import time
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Self

from obud.api.messages import AnyEvent
from obud.client.arguments import Payload, known_fields, payload_hex, send_terms
from obud.client.connection import Connection, RefusedError
from obud.client.events import Beacon, Booked, DriverWarning, Event, Neighbor, Proof, Status, typed
from obud.client.warner import OWN_STATUS_S, Danger, Warner, status_in


class Client:
    """A blocking client, for one thread. It raises DaemonError if the daemon is gone or refuses."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._path = path
        self._connection = Connection(path)
        self._streams: list[Connection] = []
        self._booked = Booked()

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
        return self._decoded(stream, stream.follow(timeout_s=timeout_s, unsent=True))

    def _decoded(self, stream: Connection, messages: Iterator[AnyEvent]) -> Iterator[Event]:
        try:
            for message in messages:
                if event := self._booked.event_in(message):
                    yield event
        finally:
            stream.close()
            self._streams.remove(stream)

    def warnings(self, *, timeout_s: float | None = None) -> Iterator[DriverWarning]:
        """Yield a warning for each hard stop or DENM ahead of us, from this call on.

        Each rests on its sender's own signature. `timeout_s` is as for `events`.
        """
        return self._warnings(Warner(), self.events(timeout_s=timeout_s))

    def _warnings(self, warner: Warner, events: Iterator[Event]) -> Iterator[DriverWarning]:
        us, asked_at = self.status(), time.monotonic()
        for event in events:
            for danger in warner.dangers(event):
                if time.monotonic() - asked_at > OWN_STATUS_S:
                    us, asked_at = self.status(), time.monotonic()
                here = status_in(us).after(time.monotonic() - asked_at)
                if (warning := danger.warning_for(here)) and self._is_proven(danger):
                    danger.mark_warned()
                    yield warning

    def _is_proven(self, danger: Danger) -> bool:
        for beacon_time, verdicts in danger.checks():
            try:
                asked = {"pseudonym": danger.beacon.pseudonym, "time": beacon_time}
                if self._connection.request("verify", **asked)["verdict"] not in verdicts:
                    return False
            except RefusedError:
                return False  # The next beacon may do.
        return True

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
        `events` then yields an `Unsent`.
        """
        data = self._hex(payload)
        self._booked.add(data)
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

    def set_motion(self, *, speed_mps: float) -> None:
        """Give a sensor's reading of our speed, as it comes. It is filtered before it is sent."""
        self._connection.request("set", motion={"speed_mps": speed_mps})

    def set_rate(self, beacon_hz: float) -> float:
        """Send 1 to 10 beacons a second, or none with 0.

        Returns the rate in force, which may be lower.
        """
        return float(self._connection.request("set", beacon_hz=beacon_hz)["beacon_hz"])

    def verify(self, beacon: Beacon | Neighbor) -> Proof:
        """Check the signature of one of a neighbor's last 32 accepted beacons."""
        reply = self._connection.request("verify", pseudonym=beacon.pseudonym, time=beacon.time)
        return typed(Proof, reply)

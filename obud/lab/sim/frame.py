from typing import Final

from obud.lab.sim.shared_beacon import SharedBeacon
from obud.protocol.native import mypyc_attr
from obud.protocol.reasons import Drop
from obud.protocol.wire.beacon import MalformedBeacon

NOBODY: Final = 0
"""In the place of a vehicle's number."""


@mypyc_attr(acyclic=True)
class Frame:
    """One transmission: its datagram, and what the harness knows about it."""

    def __init__(self, datagram: bytes | None, sender: int, now: int) -> None:
        """The datagram is None where only the crowd will hear it, since the crowd reads none."""
        self.datagram, self.sent_at = datagram or b"", now
        self.sender = self.bearer = sender
        """The vehicle that sent it, and the one whose certificate it bears."""
        self.beacon: SharedBeacon | None = None
        self.fault = Drop.MALFORMED
        """Why the datagram is no beacon."""
        if datagram is not None:
            try:
                self.beacon = SharedBeacon(datagram, now)
            except MalformedBeacon as error:
                self.fault = error.reason
        self.hard_stop = self.piling_up = False
        self.urgent = False
        """It asks for the higher access class."""
        self.has_forecast = self.sealed = False
        """It is sealed if an earlier forecast of its sender has come true in it."""

    def arrives(self, now: int) -> None:
        if self.beacon is not None:
            self.beacon.arrival = now

    def hint(self) -> bytes:
        """What a hint for it holds."""
        if self.beacon is None:
            return self.sender.to_bytes(8) + self.sent_at.to_bytes(8)
        return self.beacon.digest

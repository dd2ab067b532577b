"""Hands datagrams to the receiver.

On a network that delivers everything to everyone, it can imitate a radio's loss and range.
"""

from random import Random

from obud.daemon.monitoring.clones import CloneWatch
from obud.daemon.position.own import OwnStatus
from obud.daemon.timekeeping import Timekeeper
from obud.linux.batches import Batch
from obud.protocol.reasons import Drop
from obud.protocol.receiver import Receiver
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.settings.table import Settings

# A flood needs these for each datagram, and an enum's member is slow to look up.
_STALE, _FUTURE, _FOREIGN, _OWN = Drop.STALE, Drop.FUTURE, Drop.FOREIGN_ISSUER, Drop.OWN


class Intake:
    """The receiver's door. It keeps samples of what is refused, so that health can name a cause."""

    def __init__(
        self,
        settings: Settings,
        receiver: Receiver,
        own: OwnStatus,
        time: Timekeeper,
        clones: CloneWatch,
    ) -> None:
        self._loss, self._range_m, self._rng = settings.loss, settings.range_m, Random()
        self._receiver, self._own, self._time, self._clones = receiver, own, time, clones
        self.foreign: bytes | None = None
        """The last datagram from another authority."""

    def take(self, batch: Batch) -> None:
        if not self._time.is_set:  # To a clock that is behind, a recording looks fresh.
            for _ in batch:
                self._receiver.refuse(Drop.CLOCK_UNSET)
            return
        ideal = not self._loss and self._range_m is None
        receive = self._receiver.receive if ideal else self._air
        for datagram, arrival, _ in batch:
            if (reason := receive(datagram, arrival)) is None:
                continue
            if reason is _STALE or reason is _FUTURE:
                self._time.skew.refused(datagram, arrival)
            elif reason is _FOREIGN:
                self.foreign = datagram
            elif reason is _OWN:
                self._clones.heard(datagram)

    def _air(self, datagram: bytes, arrival: int) -> Drop | None:
        """Range goes by claimed position, and an unknown one is in range."""
        receiver, range_m = self._receiver, self._range_m
        if self._rng.random() < self._loss:
            return receiver.refuse(Drop.SIMULATED_LOSS)
        try:
            beacon = Beacon(datagram)
        except MalformedBeacon as error:
            return receiver.refuse(error.reason)
        if range_m is not None and (self._own.status().distance_m(beacon.status) or 0) > range_m:
            return receiver.refuse(Drop.OUT_OF_RANGE)
        return receiver.receive_beacon(beacon, arrival)

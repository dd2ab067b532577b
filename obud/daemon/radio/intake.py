"""Hands datagrams to the receiver.

On a network that delivers everything to everyone, it can imitate a radio's loss and range.
"""

from collections.abc import Callable
from random import Random

from obud.linux.batches import Batch
from obud.protocol.reasons import Drop
from obud.protocol.receiver import Receiver
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.status import Status

# An enum's member is slow to look up.
_STALE, _FUTURE, _FOREIGN = Drop.STALE, Drop.FUTURE, Drop.FOREIGN_ISSUER


class Intake:
    def __init__(
        self, receiver: Receiver, loss: float, range_m: float | None, here: Callable[[], Status]
    ) -> None:
        self._receiver, self._loss, self._range_m, self._here = receiver, loss, range_m, here
        self._rng = Random()

    def take(
        self, batch: Batch, untimely: Callable[[bytes, int], None], foreign: Callable[[bytes], None]
    ) -> None:
        """`untimely` gets each datagram that is refused for its time, and its arrival.

        `foreign` gets each that is refused for its authority.
        """
        ideal = not self._loss and self._range_m is None
        receive = self._receiver.receive if ideal else self._air
        for datagram, arrival, _ in batch:
            if (reason := receive(datagram, arrival)) is None:
                continue
            if reason is _STALE or reason is _FUTURE:
                untimely(datagram, arrival)
            elif reason is _FOREIGN:
                foreign(datagram)

    def refuse(self, batch: Batch, reason: Drop) -> None:
        for _ in batch:
            self._receiver.refuse(reason)

    def _air(self, datagram: bytes, arrival: int) -> Drop | None:
        """Range goes by claimed position, and an unknown one is in range."""
        receiver, range_m = self._receiver, self._range_m
        if self._rng.random() < self._loss:
            return receiver.refuse(Drop.SIMULATED_LOSS)
        try:
            beacon = Beacon(datagram)
        except MalformedBeacon as error:
            return receiver.refuse(error.reason)
        if range_m is not None and (self._here().distance_m(beacon.status) or 0) > range_m:
            return receiver.refuse(Drop.OUT_OF_RANGE)
        return receiver.receive_beacon(beacon, arrival)

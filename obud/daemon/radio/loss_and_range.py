"""Imitates a radio's loss and range on a network that delivers everything to everyone."""

from collections.abc import Callable
from random import Random

from obud.protocol.reasons import Drop
from obud.protocol.receiver import Receiver
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.status import Status


def imitate(
    receiver: Receiver, loss: float, range_m: float | None, here: Callable[[], Status], rng: Random
) -> Callable[[bytes, int], Drop | None]:
    """A stand-in for `receiver.receive`. Range goes by claimed position; unknown is in range."""

    def receive(datagram: bytes, arrival: int) -> Drop | None:
        if rng.random() < loss:
            return receiver.admission.refuse(Drop.SIMULATED_LOSS)
        try:
            beacon = Beacon(datagram)
        except MalformedBeacon as error:
            return receiver.admission.refuse(error.reason)
        if range_m is not None and (here().distance_m(beacon.status) or 0) > range_m:
            return receiver.admission.refuse(Drop.OUT_OF_RANGE)
        return receiver.admission.beacon_reception(beacon, arrival)

    return receive if loss or range_m is not None else receiver.receive

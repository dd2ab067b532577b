"""How long it takes from a hard stop to the news of it at another vehicle's applications."""

from typing import Final

from obud.base.units import SECOND
from obud.lab.sim.vehicle import HardStop, Vehicle
from obud.lab.tally import Result, Tally, wait_summary
from obud.protocol.events import Accepted

TIME_TO_TELL: Final = SECOND // 2
"""A stop that is noticed this shortly before the end is not counted."""


class Witness:
    """One counted vehicle within range of one stop."""

    def __init__(self, stop: HardStop, sender: Vehicle, receiver: Vehicle) -> None:
        self.stop, self.clock_error = stop, sender.clock_error
        self.contact = receiver.number, sender.pseudonym
        self.knew_at: int | None = None
        """When it accepted the first urgent beacon or alert of this stop."""
        self.told_at: int | None = None
        """The same, among those that left once the sender had noticed the stop."""


def _summary(spans: list[tuple[int, int | None]]) -> Result:
    delays = sorted(until - since for since, until in spans if until is not None)
    return {"stops": len(spans), "known": len(delays), "delay_ms": wait_summary(delays)}


class Reactions:
    """Follows each stop until the counted vehicles in range know of it."""

    def __init__(self, end: int) -> None:
        self._end = end
        self._witnesses: list[Witness] = []
        self.waiting: dict[tuple[int, bytes], Witness] = {}
        """By receiver and the sender's pseudonym."""

    def began(self, stop: HardStop, sender: Vehicle) -> None:
        for receiver in sender.in_range:
            if receiver.measured:
                self._witnesses.append(witness := Witness(stop, sender, receiver))
                self.waiting[witness.contact] = witness

    def accepted(self, event: Accepted, receiver: Vehicle) -> None:
        witness = self.waiting.get((receiver.number, event.beacon.pseudonym))
        if witness is None or not event.urgent:
            return
        left, now = event.beacon.time - witness.clock_error, event.at - receiver.clock_error
        if left > witness.stop.began and witness.knew_at is None:
            witness.knew_at = now
        if witness.stop.noticed is not None and left >= witness.stop.noticed:
            witness.told_at = now
            del self.waiting[witness.contact]

    def result(self, tally: Tally, ends: dict[bytes, int]) -> Result:
        """How soon the stops became known. `ends` has the time of each pseudonym's last beacon."""
        told: list[tuple[int, int | None]] = []
        knew: list[tuple[int, int | None]] = []
        piled: list[tuple[int, int | None]] = []
        for each in self._witnesses:
            stop, end = each.stop, min(self._end, ends.get(each.contact[1], 0))
            if stop.noticed is None or stop.noticed > end - TIME_TO_TELL:
                continue
            if stop.piling_up:
                piled.append((stop.began, each.knew_at))
            elif tally.found.get(each.contact, end) <= stop.began:
                told.append((stop.noticed, each.told_at))
                knew.append((stop.began, each.knew_at))
        return {"told": _summary(told), "known": _summary(knew), "pileup": _summary(piled)}

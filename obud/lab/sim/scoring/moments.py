"""Each reception that the simulator counts, and the moments among them that matter most."""

from collections.abc import Hashable
from statistics import fmean
from typing import Final

from obud.base.units import SECOND
from obud.lab.sim.frame import Frame
from obud.lab.sim.vehicle import Vehicle
from obud.lab.tally import Result, Tally, percentile, wait_summary
from obud.protocol import motion
from obud.protocol.wire.beacon import Beacon

VERY_NEAR_M: Final = 50
Contact = tuple[int, bytes]
"""A receiver's number, and a sender's pseudonym."""


class Reception:
    """One genuine beacon, as the harness saw it reach a measured vehicle."""

    def __init__(
        self, pair: Contact, sender: int, arrival: int, distance_m: float, alarming: bool
    ) -> None:
        self.pair, self.sender, self.arrival = pair, sender, arrival
        self.distance_m = distance_m
        self.alarming = alarming
        """Its sender is near, and in a hard stop."""
        self.by: str | None = None
        self.wait, self.forecast = 0, False

    def is_urgent(self, tally: Tally) -> bool:
        """A beacon of a hard stop nearby, from a neighbor that was found before it came."""
        found = tally.found.get(self.pair)
        return self.alarming and found is not None and found <= self.arrival


def waits(receptions: list[Reception]) -> Result:
    accepted = sorted(each.wait for each in receptions if each.by is not None)
    return {
        "received": len(receptions),
        "accepted": len(accepted),
        "wait_ms": wait_summary(accepted),
    }


def _delays(since: dict[Contact, int], found: dict[Hashable, int]) -> Result:
    delays = sorted(max(found[pair] - at, 0) for pair, at in since.items() if pair in found)
    mean_s = round(fmean(delays) / SECOND, 3) if delays else None
    spread = {"mean_s": mean_s, "p95_s": percentile(delays, 0.95, SECOND)}
    return {"pseudonyms": len(since), "found": len(delays), **spread}


class Moments:
    """Scores the start of a stop, a pile-up, a newcomer, and a change of pseudonyms."""

    def __init__(self) -> None:
        self._last: dict[tuple[int, int], Beacon] = {}
        """By receiver and sender, the last beacon that was heard."""
        self._alarmed: set[tuple[int, int]] = set()
        """Those pairs whose present stop has had its first urgent beacon."""
        self._first_urgent: list[Reception] = []
        self._at_a_change: list[Reception] = []
        self._denms: list[Reception] = []
        self._pileup: list[Reception] = []
        self._newcomers: dict[Contact, int] = {}
        self._very_near: dict[Contact, int] = {}

    def heard(self, frame: Frame, sender: Vehicle, beacon: Beacon, reception: Reception) -> None:
        both, pair = (reception.pair[0], sender.number), reception.pair
        last = self._last.get(both)
        self._last[both] = beacon
        if frame.piling_up:
            self._pileup.append(reception)
        if last is None:
            if sender.newcomer:
                self._newcomers[pair] = reception.arrival
            if beacon.carries_denm():
                self._denms.append(reception)
        elif last.certificate != beacon.certificate:
            if reception.distance_m <= VERY_NEAR_M:
                self._very_near[pair] = beacon.start_s * SECOND - sender.clock_error
            if reception.alarming:
                self._at_a_change.append(reception)
                self._alarmed.add(both)
        elif not frame.hard_stop:
            self._alarmed.discard(both)
        elif both not in self._alarmed and motion.urgent(beacon, last):
            self._alarmed.add(both)
            if reception.alarming:
                self._first_urgent.append(reception)

    def result(self, tally: Tally) -> Result:
        found = tally.found
        return {
            "first_urgent": waits([each for each in self._first_urgent if each.is_urgent(tally)]),
            "stop_at_change": waits(self._at_a_change),
            "strangers_denm": waits(self._denms),
            "pileup": waits(self._pileup),
            "newcomers": _delays(self._newcomers, found),
            "near_at_change": _delays(self._very_near, found),
        }

"""What became of each beacon that was sent, at a vehicle that was recording then."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obud.base.units import SECOND
from obud.tools.records.finding import Period
from obud.tools.report.analysis.arrays import Array, Columns, distance_m, wrapped
from obud.tools.report.analysis.stream import Seconds

BIN_M = 10
FURTHEST_M = 2000
"""The last bin holds all that is further."""


@dataclass
class SentBeacons(Columns):
    """Beacons that their senders have recorded."""

    sender: Array
    time: Array
    lat: Array
    lon: Array
    squeeze: Array
    revoked: Array
    """Whether the sender's health said so."""


@dataclass
class HeardBeacons(Columns):
    """Beacons that one vehicle has accepted or retracted, in that order."""

    sender: Array
    time: Array
    accepted: Array


class Offered(NamedTuple):
    """For each beacon that one receiver could have heard."""

    sender: Array
    second: Array
    """Its row in the receiver's way."""
    away_m: Array
    bin: Array
    """That distance in `BIN_M`, or -1 if it is unknown."""
    accepted: Array
    revoked: Array


class Air:
    """All the beacons of a batch, from vehicles with numbers below `vehicles`."""

    def __init__(self, sent: SentBeacons, vehicles: int) -> None:
        self._vehicles = vehicles
        self._keys, first = np.unique(self._key(sent), return_index=True)
        self._sent = sent[first]

    def _key(self, beacons: SentBeacons | HeardBeacons) -> Array:
        """A number for each beacon that is unique, and rises with its time."""
        micros = np.rint(beacons.time * SECOND).astype(np.uint64)
        return np.asarray(micros * self._vehicles + beacons.sender.astype(np.uint64))

    def _accepted(self, heard: HeardBeacons) -> Array:
        heard, found = heard[heard.sender < self._vehicles], np.zeros(len(self._keys), bool)
        if len(found):
            places = np.searchsorted(self._keys, keys := self._key(heard)).clip(max=len(found) - 1)
            fits = self._keys[places] == keys
            found[places[fits]] = heard.accepted[fits]  # The last word on a beacon stands.
        return found

    def at(
        self, receiver: int, listening: list[Period], way: Seconds, heard: HeardBeacons
    ) -> Offered:
        """The beacons that were sent while a receiver listened.

        `way` has the receiver's whole seconds, in order.
        """
        offered, times = np.zeros(len(self._keys), bool), self._sent.time
        for start, end in listening if len(way) else ():
            start, end = max(start, way.since[0]), min(end, way.until[-1])
            offered[np.searchsorted(times, start) : np.searchsorted(times, end, "right")] = True
        rows = np.flatnonzero(offered & (self._sent.sender != receiver))
        sent, accepted = self._sent[rows], self._accepted(heard)[rows]
        second = np.searchsorted(way.until, sent.time)
        share = (sent.time - way.since[second]) / (way.until - way.since)[second]
        lat = way.first_lat[second] + (way.lat - way.first_lat)[second] * share
        lon = way.first_lon[second] + wrapped(way.lon - way.first_lon)[second] * share
        away_m = distance_m(lat - sent.lat, lon - sent.lon, sent.squeeze)
        bins = np.where(np.isnan(away_m), -1, np.minimum(away_m, FURTHEST_M) / BIN_M).astype(int)
        revoked = sent.revoked
        if way.refusing.any():
            # Its receiver dropped revoked beacons in that second, and took none of this sender's.
            key = second * self._vehicles + sent.sender
            revoked = revoked | (way.refusing[second] & ~np.isin(key, key[accepted]))
        return Offered(sent.sender, second, away_m, bins, accepted, revoked)

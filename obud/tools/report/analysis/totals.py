"""The sums that a report is made from. Vehicles, senders and conditions are numbers."""

import numpy as np

from obud.tools.report.analysis.arrays import Array, Groups, day_of, distance_m, squeeze
from obud.tools.report.analysis.delivery import Offered
from obud.tools.report.analysis.engine import Engine, Sums
from obud.tools.report.analysis.spreads import Measured, bucket_of
from obud.tools.report.analysis.stream import EventStream, Seconds

MOST_CELLS, FINEST_CELL_DEG = 500_000, 5e-5
"""The map's cells are made larger until there are no more than MOST_CELLS."""
FASTEST_MPS = 100
"""Anything faster is a jump of the position, and no distance driven."""


class Totals:
    """Each table of sums, and what adds to it."""

    def __init__(self, engine: Engine, vehicles: int) -> None:
        self.engine, self.cell_deg = engine, FINEST_CELL_DEG
        spread, counts = {"count": "sum", "total": "sum"}, {"sent": "sum", "accepted": "sum"}
        self._pair_spreads = Sums(engine, "pair_spreads", "vehicle sender measure bucket", **spread)
        self._day_spreads = Sums(engine, "day_spreads", "day condition measure bucket", **spread)
        self._pair_deliveries = Sums(
            engine, "pair_deliveries", "vehicle sender bin revoked", **counts, range_m="max"
        )
        self._day_deliveries = Sums(engine, "day_deliveries", "day condition bin", **counts)
        self._driven = Sums(
            engine, "driven", "vehicle day condition", seconds="sum", faulty_s="sum", metres="sum"
        )
        self._sent = Sums(engine, "sent", "vehicle day", sent="sum")
        self._cells = Sums(engine, "cells", "y x", seconds="sum", accepted="sum")
        self.boxes = np.full((vehicles, 2, 2), np.nan)
        """For each vehicle, its least and its greatest latitude and longitude."""

    def add_measured(self, stream: EventStream, found: Measured) -> None:
        bucket = bucket_of(found.value)
        pairs = Groups(found.sender, found.measure, bucket)
        self._pair_spreads.add(
            vehicle=stream.vehicle,
            **dict(zip(("sender", "measure", "bucket"), pairs.keys, strict=True)),
            count=pairs.sum(),
            total=pairs.sum(found.value),
        )
        condition = stream.seconds.condition[stream.second[found.row]]
        days = Groups(day_of(stream.events.time[found.row]), condition, found.measure, bucket)
        self._day_spreads.add(
            **dict(zip(("day", "condition", "measure", "bucket"), days.keys, strict=True)),
            count=days.sum(),
            total=days.sum(found.value),
        )

    def add_delivered(self, vehicle: int, way: Seconds, found: Offered) -> None:
        pairs = Groups(found.sender, found.bin, found.revoked)
        self._pair_deliveries.add(
            vehicle=vehicle,
            **dict(zip(("sender", "bin", "revoked"), pairs.keys, strict=True)),
            sent=pairs.sum(),
            accepted=pairs.sum(found.accepted),
            range_m=pairs.max(np.where(found.accepted & (found.bin >= 0), found.away_m, 0)),
        )
        days = Groups(day_of(way.since)[found.second], way.condition[found.second], found.bin)
        self._day_deliveries.add(
            **dict(zip(("day", "condition", "bin"), days.keys, strict=True)),
            sent=days.sum(~found.revoked),
            accepted=days.sum(found.accepted & ~found.revoked),
        )

    def add_sent(self, vehicle: int, time: Array) -> None:
        days = Groups(day_of(time))
        self._sent.add(vehicle=vehicle, day=days.keys[0], sent=days.sum())

    def add_driven(self, vehicle: int, way: Seconds, length_s: Array) -> None:
        """Count a vehicle's time and distance. `length_s` is how much of each second counts."""
        north, east = way.lat - way.first_lat, way.lon - way.first_lon
        speed = distance_m(north, east, squeeze(way.lat)) / (way.until - way.since)
        days = Groups(day_of(way.since), way.condition)
        self._driven.add(
            vehicle=vehicle,
            day=days.keys[0],
            condition=days.keys[1],
            seconds=days.sum(length_s),
            faulty_s=days.sum(length_s * way.faulty),
            metres=days.sum(np.where(speed < FASTEST_MPS, speed * length_s, 0)),
        )
        places = np.vstack([self.boxes[vehicle], np.column_stack([way.lat, way.lon])])
        self.boxes[vehicle] = np.fmin.reduce(places), np.fmax.reduce(places)
        self.add_to_map(way, seconds=length_s, accepted=np.zeros(len(way)))

    def add_to_map(self, where: Seconds, seconds: Array, accepted: Array) -> None:
        known = where.whole & ~np.isnan(where.lat + where.lon) & (seconds + accepted > 0)
        y, x = (np.floor(each[known] / self.cell_deg) for each in (where.lat, where.lon))
        self._cells.add(y=y, x=x, seconds=seconds[known], accepted=accepted[known])

    def rename(self, senders: dict[int, int]) -> None:
        """What was measured of each of these senders now counts for the one that it leads to."""
        self.engine.rows("CREATE TABLE aliases (old INTEGER, new INTEGER)")
        old, new = (np.array(list(each), int) for each in (senders, senders.values()))
        self.engine.append("aliases", {"old": old, "new": new})
        self.engine.rows("UPDATE pair_spreads SET sender = new FROM aliases WHERE sender = old")

    def flush(self) -> None:
        for each in vars(self).values():
            if isinstance(each, Sums):
                each.flush()
        while self._cells.rows > MOST_CELLS:
            self._cells.add_up()
            if self._cells.rows > MOST_CELLS / 2:
                self.cell_deg *= 2
                self.engine.rows("UPDATE cells SET y = y >> 1, x = x >> 1")

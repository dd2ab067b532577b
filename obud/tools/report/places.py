"""Where the vehicles were, and what they heard there, on a grid that suits one picture."""

import math

from obud.protocol.wire.status import Status
from obud.tools.report.analysis.totals import Totals
from obud.tools.report.measures import Report

CELLS_ACROSS = 150
"""The most."""
REACH_DEG = 1
"""From the middle of the driving. What is further, such as a fix at 0° 0°, is left out."""
STANDING_M = 30
"""A unit that stays within this is marked."""


def of(totals: Totals, vehicles: list[str]) -> Report:
    rows, reach = totals.engine.rows, math.ceil(REACH_DEG / totals.cell_deg)
    found: Report = {"cell_deg": None, "cells": [], "standing": [], "left_out_hours": 0}
    busiest = f"SELECT avg(y), avg(x) FROM cells GROUP BY y // {reach}, x // {reach}"
    if not (middle := rows(f"{busiest} ORDER BY sum(seconds) DESC LIMIT 1")):
        return found
    near = f"abs(y - {middle[0][0]}) <= {reach} AND abs(x - {middle[0][1]}) <= {reach}"
    [[across]] = rows(f"SELECT greatest(max(y) - min(y), max(x) - min(x)) FROM cells WHERE {near}")
    size = across // CELLS_ACROSS + 1
    degrees = size * totals.cell_deg
    for y, x, seconds, accepted in rows(
        f"SELECT floor(y / {size}), floor(x / {size}), sum(seconds), sum(accepted) FROM cells "
        f"WHERE {near} GROUP BY ALL HAVING sum(seconds) > 0 ORDER BY ALL"
    ):
        corner = {"lat": round(y * degrees, 6), "lon": round(x * degrees, 6)}
        found["cells"].append(corner | {"seconds": round(seconds, 1), "accepted": int(accepted)})
    for name, (low, high) in zip(vehicles, totals.boxes.tolist(), strict=True):
        if (Status(*low).distance_m(Status(*high)) or 0) < STANDING_M:
            found["standing"].append({"vehicle": name, "lat": low[0], "lon": low[1]})
    [[far_s]] = rows(f"SELECT coalesce(sum(seconds), 0) FROM cells WHERE NOT ({near})")
    return found | {"cell_deg": round(degrees, 6), "left_out_hours": round(far_s / 3600, 4)}

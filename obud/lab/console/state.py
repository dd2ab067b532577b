"""What the console's page shows."""

import math

from obud.api.messages import Json, NeighborRow
from obud.base.errors import ObudError
from obud.lab.console.orders import attacks
from obud.lab.results.outcome import phases
from obud.lab.results.plots import OVER_TIME, over_time
from obud.lab.scenario.director import Director
from obud.lab.sim.vehicle import Vehicle
from obud.tools.figures.svg import COLORS

SHOWN_S = 60
"""The plots go back this far."""


def road(director: Director) -> Json:
    """Places are in metres to the east and north."""
    scenario, act, members = director.scenario, director.acts[-1], director.referee.members
    cars = [
        {
            "number": each.number,
            "name": director.name_of(each),
            "color": COLORS[scenario.groups.index(members[each].group)] if each.member else None,
            "at": [round(each.point[0], 1), round(each.point[1], 1)],
            "braking": each.driver is not None and each.driver.braking,
        }
        for each in director.world.vehicles
    ]
    return {
        "scenario": scenario.name,
        "way": director.cast.way,
        "elapsed_s": director.elapsed_s,
        "seconds": scenario.experiment.seconds,
        "phase": {"name": act.name, **act.offensive.described()},
        "too_slow": director.too_slow(act),
        "range_m": scenario.experiment.range_m,
        "attacks": attacks(director),
        "cars": cars,
        "attackers": [each.point for each in director.world.attackers],
        "cuts": sorted(pair for pair in director.agenda.links.cuts if pair[0] < pair[1]),
    }


def plots(director: Director) -> Json:
    """Each plot as SVG, by its column."""
    groups, until_s = [each.name for each in director.scenario.groups], director.elapsed_s
    since_s = max(until_s - SHOWN_S, 0)
    lately = director.series[-3 * SHOWN_S * len(groups) :]
    series = [each for each in lately if each["time_s"] >= since_s]
    span_s = since_s, max(until_s, SHOWN_S / 3)
    bands = phases(director)
    return {each: over_time(each, groups, series, bands, span_s) for each in OVER_TIME}


async def knowledge(director: Director, car: Vehicle) -> Json:
    """A row for each that the car knows of, or has in range, or is cut off from.

    A car of the crowd verifies nothing, so it has no `known` to show.
    """
    rows: list[NeighborRow] = []
    if not car.in_crowd:
        try:
            rows = await director.cast.neighbors(car)
        except TimeoutError:
            raise ObudError(f"{director.name_of(car)} does not answer") from None
    known: dict[int | str, Json] = {}
    for row in sorted(rows, key=lambda each: each["time"]):
        sender = director.referee.senders.get(bytes.fromhex(row["pseudonym"]))
        known[sender or row["pseudonym"]] = dict(row)
    cuts, range_m = director.agenda.links.cuts, director.scenario.experiment.range_m
    near = {v for v in director.world.vehicles if math.dist(v.point, car.point) <= range_m} - {car}
    others = [
        {
            "number": each.number,
            "name": director.name_of(each),
            "distance_m": round(math.dist(each.point, car.point)),
            "cut": (car.number, each.number) in cuts,
            "known": known.get(each.number),
        }
        for each in sorted(director.world.vehicles, key=lambda v: (not v.member, v.number))
        if each in near or each.number in known or (car.number, each.number) in cuts
    ]
    others += [
        {"number": None, "name": f"attacker {key[:6]}", "cut": False, "known": row}
        for key, row in known.items()
        if isinstance(key, str)
    ]
    return {"number": car.number, "verifies": not car.in_crowd, "others": others}

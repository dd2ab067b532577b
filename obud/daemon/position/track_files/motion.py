"""Recorded speeds and headings, checked against the way that the points take."""

import math
from itertools import pairwise
from statistics import median

from obud.daemon.position.track_files.columns import UNITS, compact
from obud.daemon.position.track_files.places import Fix
from obud.daemon.position.track_files.rows import Note, Table, some
from obud.protocol.wire.status import RANGES, wrapped

MOVING_MPS = 2
_SUSPECTS = {"km/h": 0.12, "mph": 0.06, "knots": 0.06, "cm/s": 0.12}
"""Units that an unlabelled speed may have, and how well it must fit."""

Leg = tuple[Fix, float, float]
"""Its start, speed and direction."""


def read(table: Table, fixes: list[Fix], note: Note) -> None:
    legs: list[Leg] = []
    for a, b in pairwise(fixes):
        metres, direction = a.way_to(b)
        if direction is not None and (speed := metres / (b.time_s - a.time_s)) >= MOVING_MPS:
            legs.append((a, speed, direction))
    for field, check in (("speed", _check_speeds), ("heading", _check_headings)):
        if (column := table.columns.get(field)) is None:
            continue
        try:
            labelled = _fill(table, fixes, field, note)
            doubt = check(fixes, legs, labelled, note)
            _check_range(table, fixes, field)
        except ValueError as error:
            if column.rank == 0:
                raise
            doubt = str(error)
        if doubt and column.rank:  # Its name was only a likely one.
            for fix in fixes:
                setattr(fix, field, None)
        if doubt:
            note(f"{doubt}; {column.title!r} is {'ignored' if column.rank else 'sent as it is'}")


def _fill(table: Table, fixes: list[Fix], field: str, note: Note) -> bool:
    """Returns whether the file names the unit."""
    stated, unknown = table.columns[field].unit, []
    labelled = stated is not None
    for fix in (each for each in fixes if each.row.get(field)):
        value, suffix = table.quantity(fix.row.get(field))
        if value is None or (suffix and suffix not in UNITS[field]):
            raise fix.row.fault(field, f"give a number, {table.mark}")
        labelled |= bool(suffix)
        if value == -1:
            unknown.append(fix.row)
        else:
            setattr(fix, field, value * UNITS[field].get(suffix, stated or 1))
    if unknown:
        note(f"{some(unknown)}: a {field} of -1 is read as unknown")
    return labelled


def _check_speeds(fixes: list[Fix], legs: list[Leg], labelled: bool, note: Note) -> str | None:
    ratios = [speed / fix.speed for fix, speed, _ in legs if fix.speed]
    if not ratios or 0.7 < (ratio := median(ratios)) < 1.4:
        return None
    for name, tolerance in () if labelled else _SUSPECTS.items():
        if abs(ratio / (unit := UNITS["speed"][compact(name)]) - 1) < tolerance:
            note(f"the speeds look like {name}, and are read so; name the unit as in speed_mps")
            for fix in fixes:
                fix.speed = None if fix.speed is None else fix.speed * unit
            return None
    return f"the recorded speeds are {1 / ratio:.2g} times what the points give"


def _check_headings(fixes: list[Fix], legs: list[Leg], labelled: bool, note: Note) -> str | None:
    def error(unit: float) -> float:
        known = [(fix.heading, way) for fix, _, way in legs if fix.heading is not None]
        return median([abs(wrapped(heading * unit - way)) for heading, way in known] or [0])

    unit, largest = 1.0, max(abs(fix.heading or 0) for fix in fixes)
    if not labelled and largest <= 6.3 and error(1) > 20 > error(math.degrees(1)):
        note("the headings look like radians, and are read so")
        unit = math.degrees(1)
    off = error(unit)
    for fix in fixes:
        if fix.heading is not None:
            fix.heading = fix.heading * unit + (360 if -180 <= fix.heading * unit < 0 else 0)
    return f"the recorded headings are {off:.0f} degrees off the way" if off > 45 else None


def _check_range(table: Table, fixes: list[Fix], field: str) -> None:
    low, high = RANGES["speed_mps" if field == "speed" else "heading_deg"]
    for fix in fixes:
        if not low <= (getattr(fix, field) or 0) <= high:
            raise fix.row.fault(field, f"give {low} to {high}, {table.mark}")

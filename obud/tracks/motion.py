"""Recorded speeds and headings, checked against the way that the points take."""

import math
from itertools import pairwise
from statistics import median

from obud.base.text import Note
from obud.protocol.wire.status import RANGES, wrapped
from obud.tracks import agreement
from obud.tracks.columns import UNITS, compact
from obud.tracks.places import Fix
from obud.tracks.rows import Table, rivals, some
from obud.tracks.timeline import FASTEST_MPS

MOVING_MPS = 2
IMPOSSIBLE = 5
"""Speeds that are this many times too high mean a misread unit, and no faulty sensor."""
_SUSPECTS = {"km/h": 0.12, "mph": 0.06, "knots": 0.06, "cm/s": 0.12}
"""Units that an unlabelled speed may have, and how well it must fit."""

Leg = tuple[Fix, float, float | None]
"""Its start, speed and direction."""


def read(table: Table, fixes: list[Fix], note: Note) -> None:
    legs: list[Leg] = []
    for a, b in pairwise(fixes):
        metres, direction = a.way_to(b)
        legs.append((a, metres / (b.time_s - a.time_s), direction))
    for field in ("speed", "heading"):
        _choose(table, fixes, legs, field, note)
    _keep_possible(fixes, legs, note)


def _choose(table: Table, fixes: list[Fix], legs: list[Leg], field: str, note: Note) -> None:
    """The first column that fits the way. If none does, the first if its name leaves no doubt."""
    keys, doubts = [key for key in rivals(field) if key in table.columns], list[str]()
    for key in keys:
        remarks: list[str] = []
        try:
            doubt = _try(table, fixes, legs, key, remarks.append)
        except ValueError as error:
            doubt = str(error)
        if doubt is None and any(getattr(fix, field) is not None for fix in fixes):
            table.columns[field] = table.columns[key]
            for remark in (*doubts, *remarks):
                note(remark)
            return
        doubts += [f"{doubt}; {table.columns[key].title!r} is ignored"] if doubt else []
    if keys and table.columns[field].rank == 0:
        if doubt := _try(table, fixes, legs, field, note):
            note(f"{doubt}; {table.columns[field].title!r} is sent as it is")
        return
    table.columns.pop(field, None)
    for fix in fixes:
        setattr(fix, field, None)
    for remark in doubts:
        note(remark)


def _try(table: Table, fixes: list[Fix], legs: list[Leg], key: str, note: Note) -> str | None:
    """Give the fixes that column's values. Returns why they do not fit the way, if so."""
    labelled = _fill(table, fixes, key, note)
    if table.columns[key].field == "speed":
        doubt = _check_speeds(table, fixes, key, labelled, note)
    else:
        doubt = _check_headings(fixes, legs, labelled, note)
    _check_range(table, fixes, key)
    return doubt


def _keep_possible(fixes: list[Fix], legs: list[Leg], note: Note) -> None:
    """A jump between two points must not go out as a speed."""
    top = max((fix.speed for fix in fixes if fix.speed is not None), default=None)
    most = FASTEST_MPS if top is None else 1.5 * top + 10
    if top is None and (usual := median(speed for _, speed, _ in legs)) > most:
        raise ValueError(
            f"its points move at {usual:.0f} m/s; name the units, as in time_min or lat_e7, "
            "or add a column speed_mps"
        )
    last, jumps = 0.0, []
    for fix, speed, _ in legs:
        if fix.speed is None and speed > most:
            fix.speed = last
            jumps.append(fix.row)
        last = speed if fix.speed is None else fix.speed
    if jumps:
        note(f"{some(jumps)}: the next point is too far, so the speed before is kept")


def _fill(table: Table, fixes: list[Fix], key: str, note: Note) -> bool:
    """Returns whether the file names the unit."""
    field, stated, unknown = table.columns[key].field, table.columns[key].unit, []
    labelled = stated is not None
    for fix in fixes:
        setattr(fix, field, None)
    for fix in (each for each in fixes if each.row.get(key)):
        value, suffix = table.quantity(fix.row.get(key))
        if value is None or (suffix and suffix not in UNITS[field]):
            raise fix.row.fault(key, f"give a number, {table.mark}")
        labelled |= bool(suffix)
        if value == -1:
            unknown.append(fix.row)
        else:
            setattr(fix, field, value * UNITS[field].get(suffix, stated or 1))
    if unknown:
        note(f"{some(unknown)}: a {field} of -1 is read as unknown")
    return labelled


def _check_speeds(
    table: Table, fixes: list[Fix], key: str, labelled: bool, note: Note
) -> str | None:
    ratio = agreement.ratio(fixes, [fix.time_s for fix in fixes], [fix.speed for fix in fixes])
    if ratio is None or 0.7 < ratio < 1.4:
        return None
    for name, tolerance in () if labelled else _SUSPECTS.items():
        if abs(ratio / (unit := UNITS["speed"][compact(name)]) - 1) < tolerance:
            note(f"the speeds look like {name}, and are read so; name the unit as in speed_mps")
            table.columns[key] = table.columns[key]._replace(unit=unit)
            for fix in fixes:
                fix.speed = None if fix.speed is None else fix.speed * unit
            return None
    doubt = f"the recorded speeds are {1 / ratio:.2g} times what the points give"
    if ratio < 1 / IMPOSSIBLE:
        _check_range(table, fixes, key)
        raise ValueError(f"{doubt}; name the units, as in time_ms and speed_kmh")
    return doubt


def _check_headings(fixes: list[Fix], legs: list[Leg], labelled: bool, note: Note) -> str | None:
    def error(unit: float) -> float:
        known = [
            (fix.heading, way)
            for fix, speed, way in legs
            if fix.heading is not None and way is not None and speed >= MOVING_MPS
        ]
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


def _check_range(table: Table, fixes: list[Fix], key: str) -> None:
    field = table.columns[key].field
    low, high = RANGES["speed_mps" if field == "speed" else "heading_deg"]
    for fix in fixes:
        if not low <= (getattr(fix, field) or 0) <= high:
            raise fix.row.fault(key, f"give {low} to {high}, {table.mark}")

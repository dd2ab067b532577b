"""What a column holds, and in which unit: by its heading, or as the user has named it."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from obud.base.parsers import Named


def _all(unit: float, names: str) -> dict[str, float]:
    return dict.fromkeys(names.split(), unit)


CLOCKS = {"hhmmss": -1, "hhmmsscc": -100, "hhmmssmmm": -1000}
"""Times of day without colons. They have no factor, so each is minus its steps in a second."""
_ANGLES = _all(1, "deg degree degrees dd grad") | _all(180 / math.pi, "rad radians")
_COORDINATES = _ANGLES | {"e7": 1e-7, "e6": 1e-6, "semicircles": 180 / 2**31}
UNITS: dict[str, dict[str, float]] = {
    "time": {
        **_all(1, "s sec secs seconds") | _all(1e-3, "ms msec millis milliseconds"),
        **_all(1e-6, "us usec micros microseconds") | _all(1e-9, "ns nsec nanos nanoseconds"),
        **_all(60, "min minutes") | _all(3600, "h hours") | _all(86_400, "days") | CLOCKS,
    },
    "lat": _COORDINATES | _all(1, "n north") | _all(-1, "s south"),
    "lon": _COORDINATES | _all(1, "e east") | _all(-1, "w west"),
    "speed": {
        **_all(1, "ms mps msec ms1 meterspersecond metrespersecond meterssecond metressecond"),
        **_all(1 / 3.6, "kmh kph kmph kmhr kmh1 kilometersperhour"),
        **_all(0.44704, "mph mih milesperhour") | _all(1852 / 3600, "kn kt kts knot knots"),
        **_all(0.01, "cms") | _all(0.001, "mms") | _all(0.3048, "fts"),
    },
    "heading": _ANGLES,
}
"""Our units (seconds, degrees, m/s) in one of theirs."""

# For each field, the sure names and then the likely ones.
_NAMES = {
    "time": (
        "time|t|timestamp|datetime|seconds",
        "ts|utc|epoch|unix|elapsed|secondselapsed|timeofday|zeit|uhrzeit|when|(?=milli|micros|nano)",
    ),
    "date": ("date|utcd", "day|datum"),
    "north": ("ns|northsouth|lat(?:itude)?(?:dir|direction|hemisphere|hem|ref)", "(?!)"),
    "east": ("ew|eastwest|lon(?:g|gitude)?(?:dir|direction|hemisphere|hem|ref)", "(?!)"),
    "lat": ("lat|latitude", "breite|breitengrad|latitud|latitudine"),
    "lon": ("lon|lng|long|longitude", "l(?:ae|a)?nge|l(?:ae|a)?ngengrad|longitud|longitudine"),
    "speed": (
        "speed",
        "velocity|vel|v|spd|sog|speedoverground|geschwindigkeit|(?=kmh|kph|mph|knots)",
    ),
    "heading": (
        "heading|course|bearing",
        "direction|dir|track|cog|hdg|azimuth|courseoverground|kurs",
    ),
    "source": ("(?!)", "provider|source|src"),
    "fix": ("(?!)", "fix|fixtype|fixquality|fixmode|valid|validity|status"),
}
_EITHER = "utc|local|lcl|unix|epoch|true"
_BEFORE = f"{_EITHER}|gps|gnss|location|position|pos|vehicle|ground|enhanced|elapsed|fix|posix"
_AFTER = f"{_EITHER}|gmt|wgs84|decimal|iso|iso8601|hhmmss|since1970|sinceepoch|in|deg"


def _pattern(field: str, names: str) -> re.Pattern[str]:
    """The pattern of a field's headings. Its groups are what precedes the name, and the unit."""
    units = "|".join([*UNITS.get(field, ()), "ns|ew" if field in ("lat", "lon") else ""])
    return re.compile(f"((?:{_BEFORE})*?)(?:{names})(?:{_AFTER})*?({units})?(?:{_AFTER})*")


_PATTERNS = [
    (field, sure, _pattern(field, both[not sure]).fullmatch)
    for sure in (True, False)
    for field, both in _NAMES.items()
]
_OTHER_SPEED = re.compile(
    "acc|err|dev|sigma|max|min|av|mean|vert|climb|wind|limit|engine|rpm|north|east|down|angular"
).search


class Column(NamedTuple):
    """A heading that we understand."""

    field: str
    title: str
    unit: float | None
    rank: int
    """0 for a name that leaves no doubt."""


Find = Callable[[str, int], Column | None]
"""Takes a heading, and its column's number from 1."""


def compact(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub("[\xb5\u03bc]", "u", text.lower()))


def column_of(title: str) -> Column | None:
    name = compact(title[:80])
    for field, sure, match in _PATTERNS if name else ():
        if found := match(name):
            unit = UNITS.get(field, {}).get(found[2] or "")
            return Column(field, title.strip(), unit, 2 * (not sure) + bool(found[1]))
    if re.search("speed|velocity", name) and not _OTHER_SPEED(name):
        ending = max(filter(name.endswith, UNITS["speed"]), key=len, default="")
        return Column("speed", title.strip(), UNITS["speed"].get(ending), 4)
    return None


def column_named(name: str) -> Column:
    if (column := column_of(name)) is None:
        raise ValueError(f"track_columns has {name!r}; give a name such as lat or speed_kmh")
    return column


def finder(named: Named) -> Find:
    """How to find columns. `named` has names such as speed_kmh, with a heading, number or ''."""
    ours = [(column_named(name), heading.casefold()) for name, heading in named]

    def find(title: str, number: int) -> Column | None:
        guess = column_of(title)
        for (field, _, unit, _), heading in ours:
            same = guess if guess and guess.field == field else None
            if heading in (title.strip().casefold(), str(number)) if heading else same:
                rank = same.rank if same and not heading else 0
                return Column(field, title.strip(), unit or (same and same.unit), rank)
        return None if guess and any(c.field == guess.field for c, _ in ours) else guess

    return find


def described(column: Column) -> str:
    units, usual = UNITS.get(column.field, {}), None if column.field == "time" else 1
    unit = next((name for name in units if units[name] == (column.unit or usual)), None)
    unit = {"speed ms": "m/s", "speed kmh": "km/h"}.get(f"{column.field} {unit}", unit)
    return f"{column.field} from {column.title[:40]!r}" + (f" in {unit}" if unit else "")

"""What a column holds, and in which unit, by its heading."""

import math
import re
from typing import NamedTuple

_ANGLES = dict.fromkeys(("deg", "degree", "degrees", "dd", "grad"), 1.0)
_ANGLES |= dict.fromkeys(("rad", "radians"), 180 / math.pi)
_COORDINATES = _ANGLES | {"e7": 1e-7, "e6": 1e-6, "semicircles": 180 / 2**31}
UNITS: dict[str, dict[str, float]] = {
    "time": {
        **dict.fromkeys(("s", "sec", "secs", "seconds"), 1),
        **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
        **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
        **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1e-9),
        "min": 60,
        "minutes": 60,
        "h": 3600,
        "hours": 3600,
        "days": 86_400,
    },
    "lat": _COORDINATES | {"n": 1, "north": 1, "s": -1, "south": -1},
    "lon": _COORDINATES | {"e": 1, "east": 1, "w": -1, "west": -1},
    "speed": {
        **dict.fromkeys(("ms", "mps", "msec", "ms1", "meterspersecond", "metrespersecond"), 1),
        **dict.fromkeys(("meterssecond", "metressecond"), 1),
        **dict.fromkeys(("kmh", "kph", "kmph", "kmhr", "kmh1", "kilometersperhour"), 1 / 3.6),
        **dict.fromkeys(("mph", "mih", "milesperhour"), 0.44704),
        **dict.fromkeys(("kn", "kt", "kts", "knot", "knots"), 1852 / 3600),
        "cms": 0.01,
        "mms": 0.001,
        "fts": 0.3048,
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
    "fix": ("(?!)", "fix|fixtype|fixquality|fixmode|valid|validity|status"),
}
_BEFORE = (
    "gps|gnss|location|position|pos|vehicle|ground|enhanced|utc|local|unix|epoch|elapsed|true|fix"
    "|posix"
)
_AFTER = (
    "utc|gmt|local|unix|epoch|wgs84|decimal|true|iso|iso8601|hhmmss|since1970|sinceepoch|in|deg"
)


def _pattern(field: str, names: str) -> re.Pattern[str]:
    """Its groups are what stands before the name, and the unit."""
    units = "|".join([*UNITS.get(field, ()), "ns|ew" if field in ("lat", "lon") else ""])
    return re.compile(f"((?:{_BEFORE})*?)(?:{names})(?:{_AFTER})*?({units})?(?:{_AFTER})*")


_PATTERNS = [
    (field, sure, _pattern(field, both[not sure]).fullmatch)
    for sure in (True, False)
    for field, both in _NAMES.items()
]
_ANY_SPEED = re.compile("speed|velocity").search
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


def compact(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub("[\xb5\u03bc]", "u", text.lower()))


def column_of(title: str) -> Column | None:
    name = compact(title[:80])
    for field, sure, match in _PATTERNS if name else ():
        if found := match(name):
            unit = UNITS.get(field, {}).get(found[2] or "")
            return Column(field, title.strip(), unit, 2 * (not sure) + bool(found[1]))
    if _ANY_SPEED(name) and not _OTHER_SPEED(name):
        units = UNITS["speed"]
        ending = max((each for each in units if name.endswith(each)), key=len, default="")
        return Column("speed", title.strip(), units.get(ending), 4)
    return None


def described(column: Column) -> str:
    units = UNITS.get(column.field, {})
    usual = None if column.field == "time" else 1
    unit = next((name for name in units if units[name] == (column.unit or usual)), None)
    unit = {"speed ms": "m/s", "speed kmh": "km/h"}.get(f"{column.field} {unit}", unit)
    return f"{column.field} from {column.title[:40]!r}" + (f" in {unit}" if unit else "")

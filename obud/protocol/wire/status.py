"""A vehicle's position and motion, and the flat-earth geometry that radio range needs."""

import math
from functools import lru_cache
from typing import Final, NamedTuple

METRES_PER_DEGREE: Final = 111_195.0

RANGES: Final = {
    "lat": (-90, 90),
    "lon": (-180, 180),
    "speed_mps": (0, 655),
    "heading_deg": (0, 360),
    "accuracy_m": (0, 655),
}
"""What people and applications may give for each field."""


class _Scale:
    """How one field goes on the wire: its units in one of ours, and its least and greatest."""

    def __init__(self, units: int, low: int, high: int) -> None:
        self._units, self._low, self._high = units, low, high

    def to_wire(self, value: float | None) -> int | None:
        if value is None or not self._low <= value * self._units <= self._high:
            return None
        return round(value * self._units)

    def from_wire(self, value: int | None) -> float | None:
        if value is None or not self._low <= value <= self._high:
            return None
        return value / self._units


_LAT: Final = _Scale(10**7, -900_000_000, 900_000_000)
_LON: Final = _Scale(10**7, -1_800_000_000, 1_800_000_000)
_HEADING: Final = _Scale(100, 0, 35_999)
_HUNDREDTHS: Final = _Scale(100, 0, 65_535)


class Status(NamedTuple):
    """None stands for unknown, and so does a value that the wire cannot hold."""

    lat: float | None = None
    lon: float | None = None
    speed_mps: float | None = None
    heading_deg: float | None = None
    accuracy_m: float | None = None

    def to_wire(self) -> list[int | None]:
        heading = self.heading_deg
        return [
            _LAT.to_wire(self.lat),
            _LON.to_wire(self.lon),
            _HUNDREDTHS.to_wire(self.speed_mps),
            _HEADING.to_wire(None if heading is None else round(heading, 2) % 360),
            _HUNDREDTHS.to_wire(self.accuracy_m),
        ]

    @classmethod
    def from_wire(cls, values: list[int | None]) -> "Status":
        lat, lon, speed, heading, accuracy = values
        return cls(
            _LAT.from_wire(lat),
            _LON.from_wire(lon),
            _HUNDREDTHS.from_wire(speed),
            _HEADING.from_wire(heading),
            _HUNDREDTHS.from_wire(accuracy),
        )

    def rounded(self) -> "Status":
        """This status as a receiver will read it."""
        return _rounded(self)

    def offset_to(self, other: "Status") -> tuple[float, float] | None:
        """Metres east and north from here to `other`."""
        lat, lon, to_lat, to_lon = self.lat, self.lon, other.lat, other.lon
        if lat is None or lon is None or to_lat is None or to_lon is None:
            return None
        east = wrapped(to_lon - lon) * math.cos(math.radians(lat))
        return east * METRES_PER_DEGREE, (to_lat - lat) * METRES_PER_DEGREE

    def after(self, seconds: float) -> "Status":
        """Where a vehicle is that keeps this speed and heading."""
        lat, lon, speed, heading, accuracy = self
        if lat is None or lon is None or not speed or heading is None:
            return self
        metres, angle = speed * seconds, math.radians(heading)
        lat, lon = displaced((lat, lon), metres * math.sin(angle), metres * math.cos(angle))
        return Status(lat, wrapped(lon), speed, heading, accuracy)

    def motion_to(self, other: "Status", seconds: float) -> tuple[float | None, float | None]:
        """The speed and heading of a straight drive to `other`."""
        if (offset := self.offset_to(other)) is None:
            return None, None
        heading = math.degrees(math.atan2(*offset)) % 360 if any(offset) else None
        return math.hypot(*offset) / seconds, heading

    def distance_m(self, other: "Status") -> float | None:
        offset = self.offset_to(other)
        return None if offset is None else math.hypot(*offset)


UNKNOWN: Final = Status()


@lru_cache(maxsize=1024)
def _rounded(status: Status) -> Status:
    """The status of a vehicle that stands comes again with each beacon."""
    return Status.from_wire(status.to_wire())


def wrapped(degrees: float) -> float:
    """The same angle, from -180 to 180."""
    return (degrees + 180) % 360 - 180


def displaced(origin: tuple[float, float], east_m: float, north_m: float) -> tuple[float, float]:
    """The latitude and longitude at an offset from `origin`."""
    lat, lon = origin
    east = east_m / (METRES_PER_DEGREE * math.cos(math.radians(lat)))
    return lat + north_m / METRES_PER_DEGREE, lon + east

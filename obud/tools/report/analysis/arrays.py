"""Tables as columns of NumPy arrays, and the few sums and formulas over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from obud.protocol.wire.status import METRES_PER_DEGREE

Array = NDArray[Any]
_DENSE = 1 << 20


@dataclass
class Columns:
    """A table. Each field of a subclass is an array, and all are of one length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})


class Groups:
    """The rows that have the same keys, which are whole numbers."""

    def __init__(self, *keys: Array) -> None:
        lows = [int(each.min()) if len(each) else 0 for each in keys]
        sizes = [int(each.max(initial=low)) - low + 1 for each, low in zip(keys, lows, strict=True)]
        packed = np.zeros(len(keys[0]), np.int64)
        for each, low, size in zip(keys, lows, sizes, strict=True):
            packed = packed * size + (each.astype(np.int64) - low)
        if math.prod(sizes) < _DENSE:  # Counting is quicker than sorting.
            used = np.bincount(packed) > 0
            found, self._group = np.flatnonzero(used), (np.cumsum(used) - 1)[packed]
        else:
            found, self._group = np.unique(packed, return_inverse=True)
        places = np.unravel_index(found, sizes)
        self.keys: list[Array] = [each + low for each, low in zip(places, lows, strict=True)]

    def sum(self, values: Array | None = None) -> Array:
        """The sum for each group. Without `values`, it counts the rows."""
        return np.bincount(self._group, values, len(self.keys[0])).astype(float)

    def max(self, values: Array) -> Array:
        """The greatest value for each group, and at least 0."""
        found = np.zeros(len(self.keys[0]))
        np.maximum.at(found, self._group, values)
        return found


def wrapped(degrees: Array) -> Array:
    return np.asarray(degrees - 360 * np.rint(degrees / 360))


def squeeze(lat: Array) -> Array:
    """A degree of longitude there, in degrees of latitude."""
    return np.asarray(np.cos(np.radians(lat)))


def distance_m(north_deg: Array, east_deg: Array, squeezed: Array) -> Array:
    """As `Status.distance_m`. It is NaN where a place is unknown."""
    east_deg = wrapped(east_deg) * squeezed
    return np.asarray(np.sqrt(north_deg * north_deg + east_deg * east_deg) * METRES_PER_DEGREE)


def day_of(time: Array) -> Array:
    """The day's number since 1970, in UTC."""
    return (time / 86_400).astype(np.int32)

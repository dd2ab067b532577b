"""How late a vehicle learnt of the others: waits, discoveries and ages, as in the simulator."""

import math
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from obud.base.units import MS, SECOND
from obud.protocol.awareness import NEARBY_M
from obud.protocol.bounds import NEIGHBOR_TIMEOUT
from obud.tools.report.analysis.arrays import Array, distance_m, squeeze
from obud.tools.report.analysis.events import EventKind, Events

MOST_TICKS = 11 * (NEIGHBOR_TIMEOUT // SECOND + 2)
"""The most ticks for which a beacon can be the newest. A second has eleven."""


class Measure(IntEnum):
    """What a value is of. The first four are the waits of beacons, by their route."""

    SIGNATURE = 0
    HINT = 1
    MAC = 2
    FORECAST = 3
    ALERT = 4
    RETRACTED = 5
    DISCOVERY = 6
    AGE = 7
    DOUBTED = 8


class Measured(NamedTuple):
    """Values in ms, each with the event at which it was taken."""

    row: Array
    sender: Array
    measure: Array
    value: Array


def _two_digits(ms: float) -> float:
    return round(
        ms, 1 if ms < 10 else 0 if ms < 100 else -1 if ms < 1000 else -2 if ms < 1e4 else -3
    )


def _whole_seconds(ms: float) -> float:
    """Two digits, but from 1,000 ms on only whole seconds."""
    return round(ms, -3) if ms >= 1000 else _two_digits(ms)


def _edges() -> list[float]:
    """The least value of each bucket. Within one, neither way of rounding changes."""
    marks = [n / 10 for n in range(100)]
    marks += [*range(10, 100), *range(100, 1000, 10), *range(1000, 10_000, 100)]
    halves = [round((a + b) / 2, 2) for a, b in pairwise([*marks, 10_000])]
    halves += [*map(float, range(1500, 10_000_000, 1000))]
    above = {each: math.nextafter(each, math.inf) for each in halves}
    rounding = _two_digits, _whole_seconds
    return [0.0, *sorted(b if any(f(a) != f(b) for f in rounding) else a for a, b in above.items())]


_EDGES = np.array(_edges())
TWO_DIGITS = [_two_digits(each) for each in _EDGES.tolist()]
WHOLE_SECONDS = [_whole_seconds(each) for each in _EDGES.tolist()]
"""What each bucket's values are rounded to. So a distribution's size does not grow with time."""


def bucket_of(ms: Array) -> Array:
    return np.asarray(np.searchsorted(_EDGES, ms, "right") - 1)


def waits(events: Events, sender: Array, due: Array) -> Measured:
    """The waits and the discoveries, and a value of 0 for each retraction."""
    by_kind = np.full(len(EventKind), -1, np.int8)
    by_kind[[EventKind.ALERT, EventKind.RETRACTED]] = Measure.ALERT, Measure.RETRACTED
    by_kind[EventKind.NEIGHBOR] = Measure.DISCOVERY
    route = events.how + (events.forecast & (events.how == Measure.MAC.value))
    measure = np.where(events.of(EventKind.BEACON), route, by_kind[events.kind])
    rows = np.flatnonzero(due & (measure >= 0))
    return Measured(rows, sender[rows], measure[rows], events.value[rows])


def doubts(events: Events, sender: Array, due: Array) -> Measured:
    """A value of 0 for each beacon that came with a doubt."""
    rows = np.flatnonzero(due & (events.doubt > 0) & events.of(EventKind.BEACON))
    measure = np.full(len(rows), Measure.DOUBTED, np.int8)
    return Measured(rows, sender[rows], measure, np.zeros(len(rows)))


def ages(events: Events, sender: Array, due: Array) -> Measured:
    """The ages of the newest beacon of each sender nearby, as `awareness.age` has them.

    They are sampled at each beacon of ours, or at each status while we send none.
    """
    is_own = events.of(EventKind.SENT, EventKind.STATUS)
    own = np.flatnonzero(is_own)
    is_sent = events.kind[own] == EventKind.SENT.value
    is_sample = due[own] & (is_sent | ~np.append(False, is_sent)[:-1])
    beacons, ticks = _newest(events, sender, np.cumsum(is_own), len(own))
    beacons, ticks = beacons[is_sample[ticks]], ticks[is_sample[ticks]]
    rows, micros = own[ticks], np.rint(events.time * SECOND)
    age = micros[rows] - micros[beacons]
    north, east = events.lat[beacons] - events.lat[rows], events.lon[beacons] - events.lon[rows]
    far = distance_m(north, east, squeeze(events.lat[own])[ticks]) > NEARBY_M
    counts = ~far & (age <= NEIGHBOR_TIMEOUT)
    value = np.maximum(age[counts], 0) / MS
    measure = np.full(len(value), Measure.AGE, np.int8)
    return Measured(rows[counts], sender[beacons[counts]], measure, value)


def _newest(events: Events, sender: Array, tick: Array, ticks: int) -> tuple[Array, Array]:
    """Each beacon, once for each tick at which it is its sender's newest; and those ticks.

    A tick is one of our own events, and `tick` has how many came up to each event.
    """
    rows = np.flatnonzero(events.of(EventKind.BEACON, EventKind.ALERT) & (sender >= 0))
    rows = rows[np.argsort(sender[rows], kind="stable")]
    its_sender, time = sender[rows], events.time[rows]
    is_newest = np.ones(len(rows), bool)
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(its_sender)) + 1), len(rows)]):
        its = time[first:end]
        is_newest[first + 1 : end] = its[1:] > np.maximum.accumulate(its)[:-1]
    rows, its_sender = rows[is_newest], its_sender[is_newest]
    start = tick[rows]
    stop = np.where(np.diff(its_sender, append=-1) == 0, np.roll(start, -1), ticks)
    count = np.minimum(stop - start, MOST_TICKS)
    offsets = np.repeat(start - (np.cumsum(count) - count), count)
    return np.repeat(rows, count), offsets + np.arange(len(offsets))

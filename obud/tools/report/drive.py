"""What one vehicle's records say of itself: what it sent, where it was, and when it listened."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import pairwise
from math import isnan, nan
from pathlib import Path
from typing import NamedTuple

from obud.api.messages import Json, Recorded, SentEvent, StatusEvent, StatusFields
from obud.base.errors import ObudError
from obud.protocol.wire.status import Status
from obud.tools.load import FLOOD_PER_S, sample_between

LONGEST_TICK_S = 3
"""Statuses further apart than this have a gap between them."""
SETTLING_S = 1
"""A beacon sent this shortly before a gap may have been accepted within it."""
JOINING_S = 0.1
MOST_POINTS = 2_000_000
"""Two days of one vehicle's beacons."""
MOST_SPANS = 10_000

Place = tuple[float, float]


class Span(NamedTuple):
    """A stretch of a vehicle's timeline: recorded, a gap, a flood or a fault."""

    kind: str
    start: float
    end: float
    detail: str = ""


def distance_m(a: Place, b: Place) -> float | None:
    return None if isnan(a[0] + b[0]) else Status(*a).distance_m(Status(*b))


def place_of(event: StatusFields) -> Place:
    lat, lon = event["lat"], event["lon"]
    return (nan, nan) if lat is None or lon is None else (lat, lon)


class Way:
    """Places in order of time. An unknown one is NaN."""

    def __init__(self) -> None:
        self.times, self._lats, self._lons = array("d"), array("d"), array("d")

    def add(self, event: SentEvent | StatusEvent) -> None:
        if len(self.times) == MOST_POINTS:
            raise ObudError("a vehicle's records span over two days; report on fewer files")
        at = bisect_right(self.times, event["time"])
        if not at or self.times[at - 1] != event["time"]:
            lat, lon = place_of(event)
            self.times.insert(at, event["time"])
            self._lats.insert(at, lat)
            self._lons.insert(at, lon)

    def index(self, time: float) -> int | None:
        at = bisect_left(self.times, time)
        return at if at < len(self.times) and self.times[at] == time else None

    def place(self, index: int) -> Place:
        return self._lats[index], self._lons[index]

    def at(self, time: float) -> Place:
        after = bisect_left(self.times, time)
        if not 0 < after < len(self.times):
            return nan, nan
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        (lat, lon), (next_lat, next_lon) = self.place(after - 1), self.place(after)
        return lat + (next_lat - lat) * share, lon + ((next_lon - lon + 180) % 360 - 180) * share


class Drive:
    """One vehicle, over all of its records."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.files: dict[Path, Json] = {}
        """With their headers."""
        self.sent, self.way = Way(), Way()
        self.pseudonyms: set[str] = set()
        self._spans: dict[tuple[str, str], list[Span]] = {}
        self._last: StatusEvent | None = None

    def read(self, header: Json, events: Iterable[Recorded]) -> None:
        self._last = self._last if header.get("continues") is True else None
        for event in events:
            if event["event"] == "sent":
                self.sent.add(event)
                self.pseudonyms.add(event["pseudonym"][:32])
            elif event["event"] == "status":
                self.way.add(event)
                self._tick(event)
            elif event["event"] == "missed" and event["count"]:
                self._doubt_the_last_seconds()

    def _tick(self, status: StatusEvent) -> None:
        before, self._last = self._last, status
        elapsed_s = status["time"] - before["time"] if before else 0
        if before is None or not 0 < elapsed_s < LONGEST_TICK_S:
            return
        found = [("recorded", "")]
        try:
            found += [("fault", str(name)[:40]) for name in status["problems"]]
            if sample_between(before, status, elapsed_s)["unwanted"] > FLOOD_PER_S:
                found.append(("flood", ""))
        except (LookupError, TypeError, AttributeError, ArithmeticError):
            found.append(("fault", "damaged status"))
        for kind, detail in found:
            spans = self._spans.setdefault((kind, detail if len(self._spans) < 64 else ""), [])
            if spans and spans[-1].end == before["time"]:
                spans[-1] = spans[-1]._replace(end=status["time"])
            elif len(spans) < MOST_SPANS:
                spans.append(Span(kind, before["time"], status["time"], detail))

    def _doubt_the_last_seconds(self) -> None:
        """The daemon tells of missed events only once the recorder has caught up."""
        recorded, last, self._last = self._spans.get(("recorded", "")), self._last, None
        if recorded and last is not None and recorded[-1].end == last["time"]:
            span = recorded.pop()
            if span.end - LONGEST_TICK_S > span.start:
                recorded.append(span._replace(end=span.end - LONGEST_TICK_S))

    def recorded(self) -> list[Span]:
        """In order, and without overlap."""
        merged: list[Span] = []
        for span in sorted(self._spans.get(("recorded", ""), [])):
            if merged and span.start <= merged[-1].end:
                merged[-1] = merged[-1]._replace(end=max(span.end, merged[-1].end))
            else:
                merged.append(span)
        return merged

    def sent_while_heard_by(self, receiver: "Drive") -> Iterable[int]:
        """Our beacons whose acceptance the receiver's record would show, as indexes of `sent`."""
        times = self.sent.times
        for span in receiver.recorded():
            first = bisect_left(times, span.start + JOINING_S)
            yield from range(first, bisect_right(times, span.end - SETTLING_S))

    def timeline(self) -> list[Span]:
        recorded = self.recorded()
        gaps = [Span("gap", a.end, b.start) for a, b in pairwise(recorded)]
        rest = [
            span for (kind, _), each in self._spans.items() if kind != "recorded" for span in each
        ]
        return [*recorded, *gaps, *rest]

"""The events that are in hand of one stream: files of one vehicle that continue each other."""

import json
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obud.tools.load import FLOOD_PER_S
from obud.tools.records.files import LONGEST_TICK_S
from obud.tools.report.analysis.arrays import Array, Columns
from obud.tools.report.analysis.events import EventKind, Events, Labels
from obud.tools.report.analysis.timeline import FAULT, FLOOD, RECORDED, REFUSING, Span, Timeline

CONTEXT_S = 5
"""How long an event stays after it was counted, for the ages and places of what follows."""
MOST_POLICIES = 32
"""The rest count as the last of them."""


@dataclass
class Seconds(Columns):
    """Each ends with a status, or with the news that events were missed."""

    since: Array
    until: Array
    whole: Array
    """Whether it lasts from one status to the next, with no gap between them."""
    first_lat: Array
    first_lon: Array
    lat: Array
    lon: Array
    condition: Array
    """Twice the policy's number, and one more under flood. It is -1 without a status."""
    refusing: Array
    """Whether revoked datagrams were dropped."""
    revoked: Array
    faulty: Array
    done: Array


class Policies(list[str]):
    """Those that the records name. A policy's number is its place here."""

    def number_of(self, name: str) -> int:
        if name not in self and len(self) < MOST_POLICIES:
            self.append(name if len(self) < MOST_POLICIES - 1 else "others")
        return self.index(name) if name in self else len(self) - 1


def _before(values: Array) -> Array:
    return np.concatenate([[np.nan], values])[:-1]


class EventStream:
    """Call `extend` with new events. Each batch then calls `review`, counts, and calls `forget`."""

    def __init__(self, number: int, vehicle: int, events: Events, labels: Labels) -> None:
        self.number, self.vehicle = number, vehicle
        self.events, self.labels = events, labels
        self._reviewed = 0
        """So many of the events are in the timeline."""
        self.seconds: Seconds
        self.second: Array
        """For each event, its row in `seconds`."""

    def extend(self, events: Events, labels: Labels) -> None:
        self.events = Events.joined([self.events, events])
        self.labels |= labels

    def by_label(self, rows: Array, number_of: Callable[[str], int]) -> Array:
        """For each of these events, the number of its label. Each is asked for once, in order."""
        keys = np.array(sorted(self.labels), np.uint64)
        places = np.searchsorted(keys, self.events.label[rows])
        used = set(keys[np.bincount(places, minlength=len(keys)) > 0].tolist())
        numbers = {key: number_of(text) for key, text in self.labels.items() if key in used}
        return np.array([numbers.get(key, -1) for key in keys.tolist()], np.int32)[places]

    def review(self, policies: Policies, timeline: Timeline) -> None:
        """Make the seconds, and tell the timeline of the new ones."""
        is_mark = self.events.of(EventKind.STATUS, EventKind.MISSED)
        self.second = np.cumsum(is_mark, dtype=np.int32) - is_mark
        # One more mark, which is no status, ends the last events' second.
        rows = np.append(np.flatnonzero(is_mark), 0)
        marks, states = self.events[rows], list[tuple[str, list[str] | None]]()
        is_status = np.append(marks.of(EventKind.STATUS)[:-1], False)

        def state_of(text: str) -> int:
            states.append(json.loads(text))
            return len(states) - 1

        state = np.full(len(rows), -1)
        state[is_status] = self.by_label(rows[is_status], state_of)
        problems = [["damaged status"] if each is None else each for _, each in states] + [[]]
        policy = np.array([*(policies.number_of(name) for name, _ in states), -1])[state]
        until = np.where(is_status, marks.time, np.nan)
        length_s = until - (since := _before(until))
        whole = (length_s > 0) & (length_s < LONGEST_TICK_S)
        flood = whole & (marks.value - _before(marks.value) > FLOOD_PER_S * length_s)
        self.seconds = Seconds(
            *(since, until, whole, _before(marks.lat), _before(marks.lon), marks.lat, marks.lon),
            condition=np.where(is_status, 2 * policy + flood, -1),
            refusing=whole & (marks.refused > _before(marks.refused)),
            revoked=np.array(["revoked" in each for each in problems])[state],
            faulty=np.array(list(map(bool, problems)))[state],
            done=marks.done,
        )
        first = int(np.searchsorted(rows[:-1], self._reviewed))
        self._tell(timeline, self.seconds[first:-1], state[first:-1], problems)

    def _tell(
        self, timeline: Timeline, new: Seconds, state: Array, problems: list[list[str]]
    ) -> None:
        """Run by run of seconds that are alike."""
        alike = np.stack([state, new.whole, new.condition, new.refusing])
        starts = np.flatnonzero(np.diff(alike, prepend=-2).any(axis=0)).tolist()
        for first, end in zip(starts, [*starts[1:], len(new)], strict=False):
            start, stop = float(new.since[first]), float(new.until[end - 1])
            if state[first] < 0:
                timeline.cut_back(self.vehicle, self.number, start)
            elif new.whole[first]:
                kinds = [(RECORDED, ""), *((FAULT, name[:40]) for name in problems[state[first]])]
                kinds += [(FLOOD, "")] * int(new.condition[first] % 2)
                kinds += [(REFUSING, "")] * int(new.refusing[first])
                for kind, detail in kinds:
                    timeline.add(self.vehicle, self.number, Span(kind, start, stop, detail))

    def forget(self, until: float) -> None:
        """Drop the events before that time, which have all been counted."""
        events = self.events
        kept = events.time >= until - CONTEXT_S
        kept |= events.of(EventKind.MISSED) & np.logical_or.accumulate(kept)
        self.events = events = events[kept & (events.kind <= EventKind.MISSED.value)]
        events.done |= events.time < until
        keys = set(np.unique(events.label).tolist())
        self.labels = {key: text for key, text in self.labels.items() if key in keys}
        self._reviewed = len(events)

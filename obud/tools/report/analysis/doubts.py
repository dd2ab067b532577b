"""When each vehicle doubted which sender, and why."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from obud.tools.report.analysis.arrays import Array
from obud.tools.report.analysis.events import DOUBTS, Events
from obud.tools.report.analysis.timeline import DOUBT, Span

APART_S = 60
"""Doubted beacons that are closer than this are one span."""
MOST_SPANS, MOST_OF_A_PAIR = 100_000, 200
"""In all; and of one receiver, sender and reason, so that one faulty sender hides no other."""


class DoubtSpans:
    """The spans, by receiver, sender and reason."""

    def __init__(self) -> None:
        self._spans: dict[tuple[int, int, int], list[Span]] = {}
        self._count = 0
        self.is_cut_short = False

    def add(self, receiver: int, events: Events, sender: Array, due: Array) -> None:
        rows = np.flatnonzero(due & (events.doubt > 0))
        rows = rows[np.lexsort((events.time[rows], events.doubt[rows], sender[rows]))]
        who, why, time = sender[rows], events.doubt[rows], events.time[rows]
        breaks = (np.diff(who) != 0) | (np.diff(why) != 0) | (np.diff(time) > APART_S)
        for first, end in pairwise([0, *(np.flatnonzero(breaks) + 1), len(rows)]):
            if first < end:
                span = Span(DOUBT, float(time[first]), float(time[end - 1]), DOUBTS[why[first]])
                self._keep((receiver, int(who[first]), int(why[first])), span)

    def _keep(self, key: tuple[int, int, int], span: Span) -> None:
        spans = self._spans.get(key, [])
        if spans and spans[-1].start <= span.start <= spans[-1].end + APART_S:
            spans[-1] = spans[-1]._replace(end=max(span.end, spans[-1].end))
        elif self._count < MOST_SPANS and len(spans) < MOST_OF_A_PAIR:
            self._spans[key], self._count = [*spans, span], self._count + 1
        else:
            self.is_cut_short = True

    def __iter__(self) -> Iterator[tuple[int, int, Span]]:
        """Each span of doubt, with its receiver and its sender."""
        return ((key[0], key[1], span) for key, spans in self._spans.items() for span in spans)

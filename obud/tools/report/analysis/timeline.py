"""When each vehicle was recording, under flood or unwell."""

from collections.abc import Iterable
from itertools import chain, pairwise
from typing import NamedTuple

from obud.tools.records.files import LONGEST_TICK_S
from obud.tools.records.finding import Period

RECORDED, GAP, FLOOD, FAULT, REFUSING = "recorded", "gap", "flood", "fault", "refusing"
DOUBT = "doubt"
SETTLING_S = 1
"""A beacon sent this shortly before a gap may have been accepted within it."""
JOINING_S = 0.1
MOST_SPANS, MOST_OF_A_KIND = 300_000, 10_000
"""In all, and of one kind for one vehicle."""


class Span(NamedTuple):
    """A stretch of a vehicle's timeline. It is `refusing` while it drops revoked beacons."""

    kind: str
    start: float
    end: float
    detail: str = ""


def merged(spans: Iterable[Span], within_s: float = 0) -> list[Span]:
    """Spans of one kind, in order and without overlap."""
    found: list[Span] = []
    for span in sorted(spans):
        if found and span.start <= found[-1].end + within_s:
            found[-1] = found[-1]._replace(end=max(span.end, found[-1].end))
        else:
            found.append(span)
    return found


class Timeline:
    """The spans of all vehicles."""

    def __init__(self, vehicles: int, period: Period) -> None:
        self._period, self._count = period, 0
        self._recent: dict[tuple[int, int, str, str], list[Span]] = {}
        """By vehicle, stream, kind and detail."""
        self._settled: list[dict[tuple[str, str], list[Span]]] = [{} for _ in range(vehicles)]
        self.is_cut_short = False

    def add(self, vehicle: int, stream: int, span: Span) -> None:
        spans = self._recent.setdefault((vehicle, stream, span.kind, span.detail), [])
        if spans and spans[-1].end == span.start:
            spans[-1] = spans[-1]._replace(end=span.end)
        else:
            spans.append(span)

    def cut_back(self, vehicle: int, stream: int, last_status: float) -> None:
        """The daemon tells of missed events only once the recorder has caught up."""
        recorded = self._recent.get((vehicle, stream, RECORDED, ""))
        if recorded and recorded[-1].end == last_status:
            span = recorded.pop()
            if span.end - LONGEST_TICK_S > span.start:
                recorded.append(span._replace(end=span.end - LONGEST_TICK_S))

    def listening(self, vehicle: int, streams: Iterable[int]) -> list[Period]:
        """The recent times of which its record shows what was accepted."""
        recorded = (self._recent.get((vehicle, each, RECORDED, ""), ()) for each in streams)
        spans = merged(chain.from_iterable(recorded))
        return [Period(span.start + JOINING_S, span.end - SETTLING_S) for span in spans]

    def settle(self, before: float) -> None:
        """Put aside what has ended by then."""
        for key, spans in list(self._recent.items()):
            for span in spans:
                if span.end < before:
                    self._keep(key[0], span)
            self._recent[key] = [each for each in spans if each.end >= before]
            if not self._recent[key]:
                del self._recent[key]

    def _keep(self, vehicle: int, span: Span) -> None:
        start, end = max(span.start, self._period.start), min(span.end, self._period.end)
        kinds, key = self._settled[vehicle], (span.kind, span.detail)
        if self._count >= MOST_SPANS or len(kinds.get(key, ())) >= MOST_OF_A_KIND:
            self.is_cut_short = True
        elif start < end:
            kinds.setdefault(key, []).append(span._replace(start=start, end=end))
            self._count += 1

    def of(self, vehicle: int) -> list[Span]:
        """A vehicle's settled spans, kind by kind, with the gaps."""
        kinds = {key: merged(spans) for key, spans in self._settled[vehicle].items()}
        recorded = kinds.pop((RECORDED, ""), [])
        gaps = [Span(GAP, a.end, b.start) for a, b in pairwise(recorded)]
        rest = sorted(kinds.values(), key=lambda spans: (spans[0].start, spans[0].kind))
        return [*recorded, *gaps, *(span for spans in rest for span in spans)]

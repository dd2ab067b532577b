"""What happened during a trial: floods, faults, lies, doubts and evictions."""

from bisect import bisect_right
from collections.abc import Iterator

from obud.tools.report.analysis.reading import Analysis
from obud.tools.report.analysis.timeline import DOUBT, FAULT, FLOOD, REFUSING, Span, merged
from obud.tools.report.measures import Report

LIE, REVOKED = "lie", "revoked"
KINDS = LIE, REVOKED, DOUBT, REFUSING, FLOOD, FAULT
"""The gravest first."""
APART_S = 300
"""Like events that are closer than this are one incident."""


def _together(subject: str | None, seen: list[tuple[str, Span]]) -> Iterator[Report]:
    """Join spans that are close in time into incidents.

    `seen` has spans of one kind and detail, each with the vehicle that recorded it.
    """
    spans = merged((span for _, span in seen), APART_S)
    starts, witnesses = [each.start for each in spans], [set[str]() for _ in spans]
    for name, span in seen:
        witnesses[bisect_right(starts, span.start) - 1].add(name)
    for span, names in zip(spans, witnesses, strict=True):
        yield {**span._asdict(), "subject": subject, "seen_by": sorted(names)}


def incidents(spans: dict[str, list[Span]], analysis: Analysis) -> list[Report]:
    """The incidents, in order of time. `spans` are by vehicle."""
    alike: dict[tuple[str | None, str, str], list[tuple[str, Span]]] = {}

    def note(subject: str | None, witness: str, span: Span) -> None:
        alike.setdefault((subject, span.kind, span.detail), []).append((witness, span))

    for name, span in ((name, span) for name, its in spans.items() for span in its):
        if (span.kind, span.detail) == (FAULT, REVOKED):
            note(name, name, span._replace(kind=REVOKED, detail=""))
        elif span.kind in KINDS:
            note(name if span.kind == FAULT else None, name, span)
    name_of = analysis.senders.name_of
    for time, witness, liar, lie in analysis.lies:
        note(name_of(liar), name_of(witness), Span(LIE, time, time, lie))
    for witness, sender, span in analysis.doubts:
        note(name_of(sender), name_of(witness), span)
    found = (each for key, seen in alike.items() for each in _together(key[0], seen))
    return sorted(found, key=lambda each: (each["start"], KINDS.index(each["kind"])))

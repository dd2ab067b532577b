"""A report's plots over time: of all its days, and of each day's drives."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import accumulate

from obud.tools.figures import svg
from obud.tools.figures.svg import (
    ATTACK,
    COLORS,
    HEIGHT,
    LEFT,
    NOTHING,
    ROW,
    SHADES,
    TOP,
    TROUBLE,
    WIDE,
    WIDTH,
)
from obud.tools.report.analysis.timeline import FAULT, FLOOD, RECORDED, Span, merged
from obud.tools.report.measures import Report
from obud.tools.report.words import duration, in_order, moment

DAY_S = 86_400
NAMES, BREAK = 106, 10
"""The widths of a row's name, and of a pause that is cut out."""
PAUSE_S, MOST_DRIVES = 300, 12
"""A day's timeline leaves out pauses of all units that are longer, up to so many."""
_LANES = {RECORDED: (0, 13, SHADES[2]), FLOOD: (0, 5, ATTACK), FAULT: (8, 5, TROUBLE)}
"""Each kind's top and height within a unit's row, and its color."""


def _places(days: list[Report]) -> list[int]:
    """Each day's column. Days without a record take columns too, up to a week of them in a row."""
    numbers = [date.fromisoformat(each["day"]).toordinal() for each in days]
    return list(
        accumulate(min(b - a, 8) for a, b in zip([numbers[0], *numbers], numbers, strict=False))
    )


def _mark(x: float, y: float) -> str:
    return f'<path d="M{x:.1f},{y - 13}v5" stroke="currentColor" opacity="0.5"/>'


def _dates(days: list[Report], places: list[float], y: float, end: float) -> Iterator[str]:
    free = 0.0
    for day, x in zip(days, places, strict=True):
        if free <= x <= end - 74:
            yield _mark(x, y) + svg.text(x, y + 2, day["day"])
            free = x + 90


def of_days(days: list[Report], footer: str) -> dict[str, str]:
    """The plots of the days, by the names of their files. There are none for one day alone."""
    if len(days) < 2:
        return {}
    sent = sum(each["in_range"]["sent"] for each in days)
    waits = sum(each["samples"]["wait_ms"] for each in days)
    delivery = [(share := each["in_range"]["delivery"]) and 100 * share for each in days]
    shown = {
        "hours": ("Hours recorded each day", [each["hours"] for each in days]),
        "km": ("Kilometres driven each day", [each["km"] for each in days]),
        "delivery": (f"Delivery in range, %; n = {sent:,}", delivery),
        "wait": (f"Mean wait, ms; n = {waits:,}", [each["wait_ms"]["mean"] for each in days]),
    }
    return {f"days-{name}": _columns(*each, days, footer) for name, each in shown.items()}


def _columns(title: str, values: list[float | None], days: list[Report], footer: str) -> str:
    scale, places = svg.axis([each or 0 for each in values], least=0.01), _places(days)
    width = WIDTH / (places[-1] + 1)
    parts, lefts = svg.levels(scale), [LEFT + width * each for each in places]
    for day, value, x in zip(days, values, lefts, strict=True):
        if value is not None:
            high, color = HEIGHT * scale.share(value), ATTACK if day["flood_hours"] else COLORS[0]
            about = f"{day['day']}: {value:,.1f}"
            parts.append(svg.box(x, TOP + HEIGHT - high, width * 0.8, high, color, about))
    parts += _dates(days, lefts, TOP + HEIGHT + 14, LEFT + WIDTH + 12)
    legend, end = svg.legend({"calm day": COLORS[0], "day with a flood": ATTACK}, TOP + HEIGHT + 34)
    return svg.drawing(title, parts + legend, end, footer)


def _rows(names: list[str]) -> tuple[dict[str, int], list[str]]:
    """The top of each unit's row, and their names."""
    tops = {name: 28 + ROW * number for number, name in enumerate(in_order(names))}
    return tops, [svg.text(NAMES - 6, y + 11, svg.cut(n, NAMES), "end") for n, y in tops.items()]


def calendar(report: Report, footer: str) -> dict[str, str]:
    """A cell for each unit and day."""
    if len(days := report["days"]) < 2:
        return {}
    (tops, parts), places = _rows(report["vehicles"]), _places(days)
    width = min((WIDE - NAMES - 4) / (places[-1] + 1), 100)
    lefts, inner = [NAMES + width * each for each in places], width - min(width / 6, 2)
    longest = max(each["hours"] for day in days for each in day["by_unit"]) or 1
    for day, x in zip(days, lefts, strict=True):
        for unit in day["by_unit"]:
            y, shade = tops[unit["vehicle"]], SHADES[min(int(3 * unit["hours"] / longest), 2)]
            about = f"{unit['vehicle']}, {day['day']}: {duration(3600 * unit['hours'])}"
            parts.append(svg.box(x, y, inner, 13, shade, about))
            for kind in (kind for kind in (FLOOD, FAULT) if unit[f"{kind}_hours"]):
                parts.append(svg.box(x, y + _LANES[kind][0], inner, *_LANES[kind][1:]))
    parts += _dates(days, lefts, bottom := 42 + ROW * len(tops), WIDE)
    keys: dict[str, int | str] = {
        f"up to {duration(1200 * longest * (n + 1))}": SHADES[n] for n in range(3)
    }
    legend, end = svg.legend(keys | {FLOOD: ATTACK, FAULT: TROUBLE}, bottom + 22, NAMES, WIDE)
    return {"calendar": svg.drawing("Who recorded on which day", parts + legend, end, footer, WIDE)}


def timelines(report: Report, most: int, footer: str) -> dict[str, str]:
    """One for each of the first days, by its date."""
    by_day: dict[int, list[tuple[str, Span]]] = {}
    for each in (each for each in report["timeline"] if each["kind"] in _LANES):
        for day in range(int(each["start"] // DAY_S), int(each["end"] // DAY_S) + 1):
            start, end = max(each["start"], day * DAY_S), min(each["end"], (day + 1) * DAY_S)
            if start < end:
                span = Span(each["kind"], start, end, each["detail"])
                by_day.setdefault(day, []).append((each["vehicle"], span))
    first = sorted(by_day.items())[:most]
    return {moment(day * DAY_S)[:10]: _timeline(spans, footer) for day, spans in first}


def _times(drives: Iterable[tuple[Span, float, float]], y: float) -> Iterator[str]:
    """Below each drive, which comes with its left end and its width: as many as fit."""
    free = 0.0
    for drive, left, width in drives:
        marks = max(int(width // 150), 1)
        for share in (number / marks for number in range(marks + 1)):
            x, time = left + width * share, drive.start + (drive.end - drive.start) * share
            if (start := x - 56 * (share == 1)) >= free:
                yield _mark(x, y) + svg.text(start, y + 2, moment(time)[11:])
                free = start + 62


def _timeline(spans: list[tuple[str, Span]], footer: str) -> str:
    pause_s, times = PAUSE_S, [Span(RECORDED, span.start, span.end) for _, span in spans]
    while len(drives := merged(times, pause_s)) > MOST_DRIVES:
        pause_s *= 2
    scale = (WIDE - NAMES - BREAK * len(drives)) / sum(each.end - each.start for each in drives)
    widths = [scale * (each.end - each.start) for each in drives]
    lefts = list(accumulate((each + BREAK for each in widths[:-1]), initial=NAMES))
    tops, parts = _rows(list({name for name, _ in spans}))
    bottom = 42 + ROW * len(tops)
    for left, width in zip(lefts, widths, strict=True):
        parts += [svg.box(left, y + 6, width, 1, NOTHING) for y in tops.values()]
    parts += _times(zip(drives, lefts, widths, strict=True), bottom)
    lanes: dict[tuple[str, str, str], list[Span]] = {}
    for name, span in sorted(spans, key=lambda each: each[1].kind != RECORDED):
        lanes.setdefault((name, span.kind, span.detail), []).append(span)
    for (name, kind, detail), its in lanes.items():
        top, height, color = _LANES[kind]
        for span in merged(its, min(0.5 / scale, pause_s)):  # Closer ones look like one.
            number = bisect_right(drives, span.start, key=lambda each: each.start) - 1
            x = lefts[number] + scale * (span.start - drives[number].start)
            seconds = span.end - span.start
            about = f"{detail or kind} from {moment(span.start)[11:]}, for {duration(seconds)}"
            size = max(scale * seconds, 1.5), height
            parts.append(svg.box(x, tops[name] + top, *size, color, about, f' class="{kind}"'))
    keys: dict[str, int | str] = {kind: color for kind, (*_, color) in _LANES.items()}
    legend, end = svg.legend(keys, bottom + 22, NAMES, WIDE)
    title = f"{moment(drives[0].start)[:10]}, UTC" + ", without its pauses" * (len(drives) > 1)
    return svg.drawing(title, parts + legend, end, footer, WIDE)

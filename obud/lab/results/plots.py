"""Plots as SVG, for a result's files and for the console. Text takes the color of its page."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

from obud.lab.results.table import SLOW_MARK
from obud.lab.tally import Result, accepted_share
from obud.tools.report.page import escaped, round_up

COLORS = ("#0090d8", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#b8a900", "#999999")
"""After Okabe and Ito's, which colorblind readers can tell apart."""
DASHES = ("none", "7 3", "2 3")
"""So that a line shows where another lies on it."""
LEFT, TOP, WIDTH, HEIGHT, ROW = 56, 42, 412, 130, 16
CHARACTER = 6.6
"""About its width."""


class Quantity(NamedTuple):
    """What one plot shows."""

    title: str
    logarithmic: bool = False


OVER_TIME = {
    "wait_ms": Quantity("Mean wait, ms", logarithmic=True),
    "queued": Quantity("Queue, forgeries included"),
    "neighbors": Quantity("Neighbors known"),
}
"""By their columns in the series."""


def _text(x: float, y: float, text: str, anchor: str = "start", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{more}>{escaped(text)}</text>'


def _cut(text: str, width: float) -> str:
    room = int(width / CHARACTER)
    return text if len(text) <= room else text[: room - 1] + "\N{HORIZONTAL ELLIPSIS}" * (room > 1)


def _svg(title: str, parts: list[str], height: float, footer: str) -> str:
    heading = _text(4, 16, title, more=' font-size="14" font-weight="600"')
    small = _text(4, height + 12, footer, more=' font-size="9" opacity="0.7"') * bool(footer)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 480 {height + 18 * bool(footer)}" '
        f'role="img" aria-label="{escaped(title)}" font-family="system-ui, sans-serif" '
        f'font-size="12" fill="currentColor">{heading}{"".join(parts)}{small}</svg>'
    )


def _scale(values: list[float], logarithmic: bool) -> tuple[Callable[[float], float], list[float]]:
    """From a value to its share of the axis, and the values to mark."""
    if not logarithmic:
        most = max(round_up(max(values, default=0)), 4)
        return lambda value: value / most, [most * n / 4 for n in range(5)]
    low = max(math.floor(math.log10(max(min(values, default=1), 0.1))), -1)
    high = max(math.ceil(math.log10(max([*values, 1]))), low + 2)
    marks = [10.0**each for each in range(low, high + 1)]
    return lambda value: (math.log10(max(value, marks[0])) - low) / (high - low), marks


def _legend(groups: list[str], top: float) -> tuple[list[str], float]:
    parts, x, y = [], LEFT, top
    for number, name in enumerate(groups):
        width = 34 + round(len(name) * CHARACTER)
        x, y = (LEFT, y + ROW) if x + width > LEFT + WIDTH and x > LEFT else (x, y)
        parts += [f'<path d="M{x},{y - 4}h20" {_stroke(number)}/>', _text(x + 24, y, name)]
        x += width
    return parts, y + 6


def _stroke(number: int) -> str:
    color, dashes = COLORS[number], DASHES[number % len(DASHES)]
    return f'fill="none" stroke="{color}" stroke-width="2" stroke-dasharray="{dashes}"'


def _bands(phases: list[Result], x_of: Callable[[float], float], since_s: float) -> list[str]:
    parts = []
    for phase in (each for each in phases if each["end_s"] > since_s):
        left, right = x_of(max(phase["start_s"], since_s)), x_of(phase["end_s"])
        if phase["attackers"]:
            parts.append(
                f'<rect class="attack" x="{left:.1f}" y="{TOP}" width="{right - left:.1f}" '
                f'height="{HEIGHT}" fill="#c62f3b" opacity="0.14"/>'
            )
        parts.append(f'<path d="M{left:.1f},{TOP - 14}v14" stroke="currentColor" opacity="0.4"/>')
        name = SLOW_MARK * phase["too_slow"] + phase["name"]
        if right - left > 2 * CHARACTER:
            parts.append(_text(left + 3, TOP - 4, _cut(name, right - left), more=' opacity="0.8"'))
    return parts


def over_time(
    column: str,
    groups: list[str],
    series: list[Result],
    phases: list[Result],
    span_s: tuple[float, float],
    footer: str = "",
) -> str:
    """A line for each group. Phases with an attack are shaded."""
    (title, logarithmic), (since_s, until_s) = OVER_TIME[column], span_s
    values = [each[column] for each in series if each[column] is not None]
    share, marks = _scale(values, logarithmic)

    def x_of(time_s: float) -> float:
        return LEFT + WIDTH * (time_s - since_s) / (until_s - since_s)

    def y_of(value: float) -> float:
        return TOP + HEIGHT * (1 - share(value))

    parts = _bands(phases, x_of, since_s)
    for mark in marks:
        line = f'<path d="M{LEFT},{y_of(mark):.1f}h{WIDTH}" stroke="currentColor" opacity="0.15"/>'
        parts += [line, _text(LEFT - 5, y_of(mark) + 4, f"{mark:,g}", "end")]
    step_s = round_up((until_s - since_s) / 6)
    for time_s in range(math.ceil(since_s / step_s), int(until_s / step_s) + 1):
        x = min(x_of(time_s * step_s), LEFT + WIDTH - 8)
        parts.append(_text(x, TOP + HEIGHT + 15, f"{time_s * step_s:g} s", "middle"))
    for number, group in enumerate(groups):
        rows, path = [each for each in series if each["group"] == group], ""
        for known, run in groupby(rows, lambda each: each[column] is not None):
            points = (f"{x_of(r['time_s']):.1f},{y_of(r[column]):.1f}" for r in run)
            path += f"M{'L'.join(points)}h0.8" if known else ""
        last = "" if not rows or rows[-1][column] is None else rows[-1][column]
        about = f'data-group="{escaped(group)}" data-last="{last}"'
        parts.append(f'<path d="{path}" {about} {_stroke(number)}/>')
    legend, height = _legend(groups, TOP + HEIGHT + 34)
    return _svg(title, parts + legend, height, footer)


def _bars(
    quantity: Quantity,
    results: list[Result],
    value_of: Callable[[Result], float | None],
    footer: str,
) -> str:
    """One for each group, phase by phase."""
    groups = list(dict.fromkeys(each["group"] for each in results))
    values = [value for each in results if (value := value_of(each)) is not None]
    share, _ = _scale([*values, 0.1] if quantity.logarithmic else [100], quantity.logarithmic)
    parts, y, left, width = [], 24, 190, 220
    in_order = sorted(results, key=lambda each: each["start_s"])
    for phase, rows in groupby(in_order, lambda each: each["phase"]):
        parts.append(_text(4, y + 12, _cut(phase, 80), more=' font-weight="600"'))
        for row in rows:
            value, color = value_of(row), COLORS[groups.index(row["group"])]
            length, shown = (0.0, "-") if value is None else (width * share(value), f"{value:,.1f}")
            parts += [
                _text(left - 6, y + 12, _cut(row["group"], 96), "end"),
                f'<rect x="{left}" y="{y + 2}" width="{length:.1f}" height="12" fill="{color}"/>',
                _text(left + length + 5, y + 12, shown + SLOW_MARK * row["too_slow"]),
            ]
            y += ROW
        y += ROW // 2
    return _svg(quantity.title, parts, y, footer)


def of_outcome(outcome: Result, footer: str) -> dict[str, str]:
    """All the plots of a result, by the names of their files."""
    results, phases = outcome["results"], outcome["phases"]
    groups = list(dict.fromkeys(each["group"] for each in results))
    timed = groups, outcome["series"], phases, (0, phases[-1]["end_s"]), footer

    def percent(row: Result) -> float | None:
        return None if (share := accepted_share(row)) is None else 100 * share

    waits = Quantity("Mean wait by phase, ms, on a logarithmic scale", logarithmic=True)
    return {
        "wait-by-phase": _bars(waits, results, lambda row: row["wait_ms"]["mean"], footer),
        "accepted-by-phase": _bars(Quantity("Beacons accepted, %"), results, percent, footer),
        "wait": over_time("wait_ms", *timed),
        "queue": over_time("queued", *timed),
        "neighbors": over_time("neighbors", *timed),
    }

"""A scenario's plots, for a result's files and for the console."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

from obud.lab.results.table import SLOW_MARK
from obud.lab.tally import Result, accepted_share
from obud.tools.figures import charts, svg
from obud.tools.figures.charts import Bar
from obud.tools.figures.svg import ATTACK, CHARACTER, HEIGHT, LEFT, TOP, WIDTH, escaped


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


def _bands(phases: list[Result], x_of: Callable[[float], float], since_s: float) -> list[str]:
    parts = []
    for phase in (each for each in phases if each["end_s"] > since_s):
        left, right = x_of(max(phase["start_s"], since_s)), x_of(phase["end_s"])
        if phase["attackers"]:
            shade = ' class="attack" opacity="0.14"'
            parts.append(svg.box(left, TOP, right - left, HEIGHT, ATTACK, more=shade))
        parts.append(f'<path d="M{left:.1f},{TOP - 14}v14" stroke="currentColor" opacity="0.4"/>')
        name = SLOW_MARK * phase["too_slow"] + phase["name"]
        if right - left > 2 * CHARACTER:
            label = svg.cut(name, right - left)
            parts.append(svg.text(left + 3, TOP - 4, label, more=' opacity="0.8"'))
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
    scale = svg.axis(values, logarithmic)

    def x_of(time_s: float) -> float:
        return LEFT + WIDTH * (time_s - since_s) / (until_s - since_s)

    def y_of(value: float) -> float:
        return TOP + HEIGHT * (1 - scale.share(value))

    parts = _bands(phases, x_of, since_s) + svg.levels(scale)
    step_s = svg.round_up(max((until_s - since_s) / 6, 1))
    for time_s in range(math.ceil(since_s / step_s), int(until_s / step_s) + 1):
        x = min(x_of(time_s * step_s), LEFT + WIDTH - 8)
        parts.append(svg.text(x, TOP + HEIGHT + 15, f"{time_s * step_s:g} s", "middle"))
    for number, group in enumerate(groups):
        rows, path = [each for each in series if each["group"] == group], ""
        for known, run in groupby(rows, lambda each: each[column] is not None):
            points = (f"{x_of(r['time_s']):.1f},{y_of(r[column]):.1f}" for r in run)
            path += f"M{'L'.join(points)}h0.8" if known else ""
        last = "" if not rows or rows[-1][column] is None else rows[-1][column]
        about = f'data-group="{escaped(group)}" data-last="{last}"'
        parts.append(f'<path d="{path}" {about} {svg.stroke(number)}/>')
    legend, height = svg.legend({name: n for n, name in enumerate(groups)}, TOP + HEIGHT + 34)
    return svg.drawing(title, parts + legend, height, footer)


def of_outcome(outcome: Result, footer: str) -> dict[str, str]:
    """All the plots of a result, by the names of their files."""
    results, phases = outcome["results"], outcome["phases"]
    groups = list(dict.fromkeys(each["group"] for each in results))
    timed = groups, outcome["series"], phases, (0, phases[-1]["end_s"]), footer

    waits: dict[str, list[Bar]] = {}
    accepted: dict[str, list[Bar]] = {}
    for row in sorted(results, key=lambda each: each["start_s"]):
        group, mark, share = row["group"], SLOW_MARK * row["too_slow"], accepted_share(row)
        wait = Bar(group, row["wait_ms"]["mean"], sum(row["accepted"].values()), mark)
        waits.setdefault(row["phase"], []).append(wait)
        percent = Bar(group, share and 100 * share, row["received"], mark)
        accepted.setdefault(row["phase"], []).append(percent)
    title = "Mean wait by phase, ms, on a logarithmic scale"
    return {
        "wait-by-phase": charts.bars(title, waits, True, footer),
        "accepted-by-phase": charts.bars("Beacons accepted, %", accepted, False, footer),
        "wait": over_time("wait_ms", *timed),
        "queue": over_time("queued", *timed),
        "neighbors": over_time("neighbors", *timed),
    }

"""A sweep's results as a figure. This needs matplotlib."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obud.lab.sim.experiment import Experiment
from obud.lab.sweep.plan import Panel
from obud.lab.sweep.table import mean
from obud.lab.tally import Result
from obud.protocol.policies import POLICIES
from obud.protocol.reasons import Route

Cell = tuple[dict[str, Any], list[Result]]
"""The varied settings, and a result for each seed."""

ROUTE_COLOURS = {Route.SIGNATURE: "#0072b2", Route.HINT: "#009e73", Route.MAC: "#e69f00"}
DASHES = ("-", "--", ":", "-.")
AXIS_NAMES = {"neighbors": "neighbors in range", "loss": "share of beacons lost"}
MEANS: dict[str, tuple[str, Callable[[Result], Any], int]] = {
    "wait": ("mean wait (ms)", lambda result: result["wait_ms"]["mean"], 1),
    "urgent": ("urgent wait, p99 (ms)", lambda result: result["urgent"]["wait_ms"]["p99"], 1),
    "share": ("pseudonyms found (%)", lambda result: result["found_share"], 100),
}


def draw(path: Path, panels: list[Panel], results: dict[Experiment, Result]) -> None:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(4.8 * columns, 7), 3.6 * rows), layout="constrained")
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1)
        cells = [(cell, [results[run] for run in panel.runs(cell)]) for cell in panel.cells()]
        if panel.measure == "routes":
            _routes(axes, cells)
        elif panel.measure in MEANS:
            _means(axes, cells, panel.measure)
        else:
            _curves(axes, cells, panel.measure)
        approximate = any("approximate" in each for _, runs in cells for each in runs)
        axes.set_title(panel.title + " (approximate)" * approximate, loc="left")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.25)
        axes.set_axisbelow(True)
    figure.savefig(path, dpi=110)


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _label(cell: dict[str, Any]) -> str:
    return ", ".join(v if isinstance(v, str) else f"{k} {_text(v)}" for k, v in cell.items())


def _colours(names: list[str]) -> dict[str, str]:
    """The colours of our policies, the same in all panels. Empty if other names occur."""
    ours = {name: f"C{number}" for number, name in enumerate(POLICIES)}
    return ours if ours.keys() >= set(names) else {}


def _means(axes: Axes, cells: list[Cell], measure: str) -> None:
    """Bars show the mean over the seeds, and whiskers their range."""
    axis, read, scale = MEANS[measure]
    across = next(iter(cells[0][0]))
    places = list(dict.fromkeys(cell[across] for cell, _ in cells))
    series: dict[str, list[tuple[int, list[float]]]] = defaultdict(list)
    for cell, seeds in cells:
        values = list(map(read, seeds))
        if None not in values:
            rest = {name: value for name, value in cell.items() if name != across}
            scaled = [scale * value for value in values]
            series[_label(rest)].append((places.index(cell[across]), scaled))
    width = 0.8 / max(len(series), 1)
    colours = _colours(list(series))
    for number, (label, points) in enumerate(series.items()):
        at = [place - 0.4 + width * (number + 0.5) for place, _ in points]
        means = [sum(values) / len(values) for _, values in points]
        below = [max(m - min(values), 0) for m, (_, values) in zip(means, points, strict=True)]
        above = [max(max(values) - m, 0) for m, (_, values) in zip(means, points, strict=True)]
        colour = colours.get(label)
        bars = axes.bar(at, means, width, yerr=[below, above], label=label, color=colour)
        axes.bar_label(bars, [f"{m:.{int(m < 100)}f}" for m in means], fontsize=8, padding=2)
    _ticks(axes, [_text(place) for place in places], across)
    axes.set_ylabel(axis)
    axes.margins(y=0.2)
    if any(series):
        axes.legend(frameon=False, fontsize=9, ncols=3, loc="upper left")


def _routes(axes: Axes, cells: list[Cell]) -> None:
    bottoms = [0.0] * len(cells)
    counts = [sum((Counter(r["accepted"]) for r in seeds), Counter[str]()) for _, seeds in cells]
    for route, colour in ROUTE_COLOURS.items():
        shares = [100 * each[route] / max(each.total(), 1) for each in counts]
        axes.bar(range(len(cells)), shares, bottom=bottoms, label=route.value, color=colour)
        bottoms = [bottom + share for bottom, share in zip(bottoms, shares, strict=True)]
    labels = [", ".join(map(_text, cell.values())) for cell, _ in cells]
    _ticks(axes, labels, ", ".join(cells[0][0]))
    axes.set(ylabel="accepted by (%)", ylim=(0, 116), yticks=range(0, 101, 25))
    axes.legend(frameon=False, fontsize=9, ncols=3, loc="upper center")


def _curves(axes: Axes, cells: list[Cell], measure: str) -> None:
    """The share of pseudonyms found over time. A curve ends where some seed found no more."""
    policies = [cell.get("policy", "") for cell, _ in cells]
    colours = _colours(policies) if max(Counter(policies).values()) <= len(DASHES) else {}
    for number, (cell, seeds) in enumerate(cells):
        colour = colours.get(policy := policies[number])
        dashes = DASHES[policies[:number].count(policy)] if colour else "-"
        curves = [result[f"{measure}_curve_s"] for result in seeds]
        times = [t for point in zip(*curves, strict=True) if (t := mean(list(point))) is not None]
        shares = [100 * (number + 1) / len(curves[0]) for number in range(len(times))]
        axes.plot(times, shares, label=_label(cell), color=colour, linestyle=dashes)
    since = "beaconing began" if measure == "found" else "first heard"
    axes.set(xlabel=f"seconds since {since}", ylabel="pseudonyms found (%)", ylim=(0, 102))
    axes.set_xlim(left=0)
    axes.legend(frameon=False, fontsize=8, loc="lower right")


def _ticks(axes: Axes, labels: list[str], name: str) -> None:
    crowded = sum(map(len, labels)) > 36
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if crowded else {}
    axes.set_xticks(range(len(labels)), labels, **slant)
    axes.set_xlabel(AXIS_NAMES.get(name, name))

"""Whole plots of the usual kinds."""

from typing import NamedTuple

from obud.tools.figures import svg
from obud.tools.figures.svg import COLORS, HEIGHT, LEFT, NARROW, ROW, TOP, WIDTH, Axis

PERCENT = svg.axis([100])
MOST_DOTS = 60
"""A line with more points gets none."""


class Bar(NamedTuple):
    """One value of a group."""

    group: str
    value: float | None
    samples: int
    mark: str = ""


class PlotLine(NamedTuple):
    """Percentages against something else."""

    name: str
    color: int
    points: list[tuple[float, float]]
    samples: int


def bars(title: str, sections: dict[str, list[Bar]], logarithmic: bool, footer: str) -> str:
    """Section below section. They are percentages unless they are logarithmic."""
    groups = list(dict.fromkeys(bar.group for each in sections.values() for bar in each))
    values = [bar.value for each in sections.values() for bar in each if bar.value is not None]
    share = (svg.axis([*values, 0.1], logarithmic) if logarithmic else PERCENT).share
    parts, y, left, width = [], 24, 160, 180
    for section, its in sections.items():
        parts.append(svg.text(4, y + 12, svg.cut(section, 66), more=' font-weight="600"'))
        for group, value, samples, mark in its:
            length, shown = (0.0, "-") if value is None else (width * share(value), f"{value:,.1f}")
            parts += [
                svg.text(left - 6, y + 12, svg.cut(group, 86), "end"),
                svg.box(left, y + 2, length, 12, COLORS[groups.index(group) % len(COLORS)]),
                svg.text(left + length + 5, y + 12, shown + mark),
                svg.text(476, y + 12, f"n = {samples:,}", "end", ' font-size="10" opacity="0.7"'),
            ]
            y += ROW
        y += ROW // 2
    return svg.drawing(title, parts, y, footer)


def lines(
    title: str, curves: list[PlotLine], x: Axis, footer: str, limit: float | None = None
) -> str:
    """A line chart as SVG. `limit` is a value of `x` to mark as the range."""
    parts = svg.levels(PERCENT, "%")
    for mark in x.marks:
        at = LEFT + WIDTH * x.share(mark)
        parts.append(
            f'<path d="M{at:.1f},{TOP}v{HEIGHT + 3}" stroke="currentColor" opacity="0.15"/>'
        )
        parts.append(svg.text(min(at, NARROW - 22), TOP + HEIGHT + 18, f"{mark:,.10g}", "middle"))
    if limit is not None and x.share(limit) < 1:
        at = LEFT + WIDTH * x.share(limit)
        parts.append(
            f'<path d="M{at:.1f},{TOP - 4}v{HEIGHT + 4}" stroke="currentColor" opacity="0.5"/>'
        )
        parts.append(svg.text(at, TOP - 8, "range", "middle", ' opacity="0.7"'))
    for _, color, points, _ in curves:
        places = [
            (LEFT + WIDTH * x.share(value), TOP + HEIGHT * (1 - percent / 100))
            for value, percent in points
        ]
        joined = " ".join(f"{u:.1f},{v:.1f}" for u, v in places)
        parts.append(f'<polyline points="{joined}" {svg.stroke(color)}/>')
        fill = COLORS[color % len(COLORS)]
        dots = places if len(places) <= MOST_DOTS else []
        parts += [f'<circle cx="{u:.1f}" cy="{v:.1f}" r="1.8" fill="{fill}"/>' for u, v in dots]
    keys: dict[str, int | str] = {
        f"{svg.cut(each.name, 200)}, n = {each.samples:,}": each.color for each in curves
    }
    legend, height = svg.legend(keys, TOP + HEIGHT + 38)
    return svg.drawing(title, parts + legend, height, footer)

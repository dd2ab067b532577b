"""The parts of a plot. Text takes the color of its page."""

import html
import math
from collections.abc import Callable
from typing import NamedTuple

from obud.base.text import printable

COLORS = ("#0090d8", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#b8a900", "#999999")
"""After Okabe and Ito's, which colorblind readers can tell apart."""
SHADES = ("#d6e6f4", "#a9cce6", "#6faed6", "#3a8cc4", "#1764a8", "#08376f")
"""From little to much."""
ATTACK, TROUBLE, NOTHING = "#c62f3b", "#e39b17", "#d0d0d0"
DASHES = ("none", "7 3", "2 3")
"""So that a line shows where another lies on it."""
NARROW, WIDE = 480, 1000
LEFT, TOP, WIDTH, HEIGHT, ROW = 56, 42, 412, 130, 16
CHARACTER = 6.6
"""About its width."""


class Axis(NamedTuple):
    """A scale."""

    share: Callable[[float], float]
    """From a value to its place, between 0 and 1."""
    marks: list[float]


def escaped(value: str) -> str:
    return html.escape(printable(value))


def round_up(value: float) -> float:
    """The next number whose quarters are round too."""
    unit = 10 ** math.floor(math.log10(value if value > 0 else 1))
    return float(next(step * unit for step in (1, 2, 4, 6, 8, 10) if step * unit >= value))


def axis(values: list[float], logarithmic: bool = False, least: float = 4) -> Axis:
    """One that holds these values. A linear one goes from 0 to `least` or more."""
    if not logarithmic:
        most = round_up(max([*values, least]))
        return Axis(lambda value: value / most, [most * n / 4 for n in range(5)])
    low = max(math.floor(math.log10(max(min(values, default=1), 0.1))), -1)
    high = max(math.ceil(math.log10(max([*values, 1]))), low + 2)
    marks = [10.0**each for each in range(low, high + 1)]
    return Axis(lambda value: (math.log10(max(value, marks[0])) - low) / (high - low), marks)


def text(x: float, y: float, words: str, anchor: str = "start", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{more}>{escaped(words)}</text>'


def cut(words: str, width: float) -> str:
    room = int(width / CHARACTER)
    ellipsis = "\N{HORIZONTAL ELLIPSIS}" * (room > 1)
    return words if len(words) <= room else words[: room - 1] + ellipsis


def box(
    x: float, y: float, width: float, height: float, color: str, about: str = "", more: str = ""
) -> str:
    """A rectangle. `about` is its tooltip."""
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    title = f"<title>{escaped(about)}</title>" * bool(about)
    return f'<rect {place} fill="{color}"{more}>{title}</rect>'


def stroke(number: int) -> str:
    color, dashes = COLORS[number % len(COLORS)], DASHES[number % len(DASHES)]
    return f'fill="none" stroke="{color}" stroke-width="2" stroke-dasharray="{dashes}"'


def levels(scale: Axis, unit: str = "", width: float = WIDTH) -> list[str]:
    """A plot's level lines, with their values."""
    parts = []
    for mark in scale.marks:
        y = TOP + HEIGHT * (1 - scale.share(mark))
        line = f'<path d="M{LEFT},{y:.1f}h{width}" stroke="currentColor" opacity="0.15"/>'
        parts += [line, text(LEFT - 5, y + 4, f"{mark:,g}{unit}", "end")]
    return parts


def legend(
    keys: dict[str, int | str], top: float, left: float = LEFT, width: float = WIDTH
) -> tuple[list[str], float]:
    """A legend's parts, and its lower end.

    Each name has the number of its line, or its box's color.
    """
    parts, x, y = [], left, top
    for name, key in keys.items():
        sample = 20 if isinstance(key, int) else 11
        room = sample + 14 + round(len(name := cut(name, width - 30)) * CHARACTER)
        x, y = (left, y + ROW) if x + room > left + width and x > left else (x, y)
        if isinstance(key, int):
            parts.append(f'<path d="M{x},{y - 4}h20" {stroke(key)}/>')
        else:
            parts.append(box(x, y - 10, sample, sample, key))
        parts.append(text(x + sample + 4, y, name))
        x += room
    return parts, y + 6


def drawing(title: str, parts: list[str], height: float, footer: str, width: int = NARROW) -> str:
    """A whole SVG file. `footer` says what made it."""
    heading = text(4, 16, title, more=' font-size="14" font-weight="600"')
    small = text(4, height + 12, footer, more=' font-size="9" opacity="0.7"') * bool(footer)
    frame = f'viewBox="0 0 {width} {height + 18 * bool(footer):.0f}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {frame} role="img" aria-label="{escaped(title)}" '
        f'font-family="system-ui, sans-serif" font-size="12" fill="currentColor">'
        f"{heading}{''.join(parts)}{small}</svg>"
    )

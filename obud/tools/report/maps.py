"""A report's maps. They show the cells alone, so the page asks no server for tiles."""

import math
from bisect import bisect_right

from obud.protocol.wire.status import METRES_PER_DEGREE
from obud.tools.figures import svg
from obud.tools.figures.svg import NARROW, NOTHING, SHADES
from obud.tools.report.measures import Report
from obud.tools.report.words import duration

TOP, SIDE, LEAST_M = 30, 440, 100
MOST_LABELS = 8


def of_places(found: Report, footer: str) -> dict[str, str]:
    """The maps, by the names of their files."""
    if not (cells := found["cells"]):
        return {}
    times = [each["seconds"] for each in cells]
    rates = [each["accepted"] / max(each["seconds"], 1) for each in cells]
    drove = f"Where they drove: time in each place; {duration(sum(times))}"
    heard = f"Beacons accepted there each second; n = {sum(c['accepted'] for c in cells):,}"
    return {
        "map-driven": _map(drove, found, times, True, footer),
        "map-heard": _map(heard, found, rates, False, footer),
    }


def _steps(values: list[float]) -> list[float]:
    """Round values between the shades, so that each shade gets about as many cells."""
    ordered = sorted(each for each in values if each) or [1]
    steps = (ordered[len(ordered) * n // len(SHADES)] for n in range(1, len(SHADES)))
    return sorted({float(f"{each:.2g}") for each in steps})


def _map(title: str, found: Report, values: list[float], are_times: bool, footer: str) -> str:
    cells, degrees = found["cells"], found["cell_deg"]
    lats, lons = ([each[name] for each in cells] for name in ("lat", "lon"))
    lat, lon = ((min(each) + max(each) + degrees) / 2 for each in (lats, lons))
    north_m, east_m = METRES_PER_DEGREE, METRES_PER_DEGREE * math.cos(math.radians(lat))
    high_m, wide_m = 2 * (lat - min(lats)) * north_m, 2 * (lon - min(lons)) * east_m
    scale = SIDE / (1.08 * max(high_m, wide_m, LEAST_M))
    height = max(high_m * scale + 50, SIDE / 3)

    def spot(place: Report) -> tuple[float, float]:
        east, north = (place["lon"] - lon) * east_m, (place["lat"] - lat) * north_m
        return NARROW / 2 + east * scale, TOP + height / 2 - north * scale

    steps, paths = _steps(values), dict[str, list[str]]()
    shades = SHADES[-len(steps) - 1 :]
    wide, high = (max(degrees * each * scale, 3) for each in (east_m, north_m))
    for cell, value in sorted(zip(cells, values, strict=True), key=lambda each: each[1]):
        color = shades[bisect_right(steps, value)] if value else NOTHING
        shape = "M{:.1f},{:.1f}".format(*spot(cell)) + f"h{wide:.1f}v-{high:.1f}h-{wide:.1f}z"
        paths.setdefault(color, []).append(shape)
    parts = [svg.box(4, TOP, NARROW - 8, height, "none", more=' stroke="#ccc"')]
    parts += [f'<path d="{"".join(shapes)}" fill="{color}"/>' for color, shapes in paths.items()]
    for unit in found["standing"] if len(found["standing"]) <= MOST_LABELS else ():
        x, y = spot(unit)
        if 0 < x < NARROW and TOP < y < TOP + height:
            halo = ' stroke="#fff" stroke-width="3" paint-order="stroke" font-weight="600"'
            parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="#d55e00" stroke="#fff"/>')
            parts.append(svg.text(x, y - 8, svg.cut(unit["vehicle"], 100), "middle", halo))
    bar_m, y = svg.round_up(SIDE / scale / 8), TOP + height + 14
    parts.append(
        f'<path d="M4,{y - 7:.1f}v4h{bar_m * scale:.1f}v-4" fill="none" stroke="currentColor"/>'
    )
    parts.append(svg.text(10 + bar_m * scale, y, f"{bar_m:,g} m"))
    parts.append(svg.text(NARROW - 4, y, f"north up; middle at {lat:.4f}, {lon:.4f}", "end"))
    named = [duration(each) if are_times else f"{each:g}" for each in steps]
    keys: dict[str, int | str] = {"none": NOTHING} if NOTHING in paths else {}
    keys |= {f"under {named[0]}": shades[0]}
    keys |= {f"{name}+": shade for name, shade in zip(named, shades[1:], strict=True)}
    legend, end = svg.legend(keys, y + 20, 4, NARROW - 8)
    return svg.drawing(title, parts + legend, end, footer)

"""The report as one HTML page, with plots in SVG. It has no script, and loads nothing."""

import html
import math
from collections import Counter
from itertools import accumulate

from obud.base.text import figure, printable, utc
from obud.tools.report.join import Report
from obud.tools.report.pairs import BIN_M

MOST_ROWS = 1000
WIDTH, HEIGHT = 480, 180
Points = list[tuple[float, float]]

_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><title>obud report</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { max-width: 1150px; margin: auto; padding: 16px; font: 14px/1.45 system-ui, sans-serif; }
.plots { display: flex; flex-wrap: wrap; gap: 0 24px; } .plots section { flex: 1 1 320px; }
svg text { font-size: 11px; fill: #555; } .grid { stroke: #ddd; } circle { fill: #0b63b6; }
polyline { fill: none; stroke: #0b63b6; stroke-width: 2; }
.recorded { fill: #9ccfae; color: #2c7a48; } .gap { fill: #999; color: #666; }
.flood { fill: #c62f3b; color: #c62f3b; } .fault { fill: #e39b17; color: #a86f08; }
.scroll { overflow-x: auto; } table { width: 100%; border-collapse: collapse; }
th, td { padding: 3px 8px; border-bottom: 1px solid #e4e4e4; text-align: right; }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left; }
</style><h1>Who heard whom</h1>"""
_LANES = {"recorded": (0, 16), "gap": (0, 16), "flood": (0, 6), "fault": (10, 6)}
"""Each kind's top and height within a vehicle's row."""


def escaped(value: str) -> str:
    return html.escape(printable(value))


def round_up(value: float) -> float:
    """To a number whose quarters are round too."""
    unit = 10 ** math.floor(math.log10(max(value, 1)))
    return float(next(step * unit for step in (1, 2, 4, 6, 8, 10) if step * unit >= value))


def _polyline(points: Points, most: float, width: float, height: float) -> str:
    places = [(x / most * width, (1 - y) * height) for x, y in points]
    dots = "".join(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="1.5"/>' for x, y in places[:100])
    return f'<polyline points="{" ".join(f"{x:.1f},{y:.1f}" for x, y in places)}"/>{dots}'


def _plot(title: str, points: Points, unit: str, empty: str) -> str:
    """Of a share against something else."""
    if not points:
        return f"<section><h2>{title}</h2><p>{empty}</p></section>"
    most, axes = round_up(points[-1][0]), ""
    for share in (0, 0.25, 0.5, 0.75, 1):
        x, y = share * WIDTH, (1 - share) * HEIGHT
        axes += f'<path class="grid" d="M0,{y}H{WIDTH}M{x},0V{HEIGHT}"/>'
        axes += f'<text x="-6" y="{y + 4}" text-anchor="end">{share:.0%}</text>'
        axes += (
            f'<text x="{x}" y="{HEIGHT + 16}" text-anchor="middle">{share * most:g} {unit}</text>'
        )
    frame = f'role="img" aria-label="{title}" viewBox="-40 -10 {WIDTH + 70} {HEIGHT + 34}"'
    line = _polyline(points, most, WIDTH, HEIGHT)
    return f"<section><h2>{title}</h2><svg {frame}>{axes}{line}</svg></section>"


def _delivery(pairs: list[Report]) -> Points:
    sent: Counter[int] = Counter()
    accepted: Counter[int] = Counter()
    for each in (each for pair in pairs for each in pair["by_distance"]):
        sent[each["from_m"]] += each["sent"]
        accepted[each["from_m"]] += each["accepted"]
    return [(start + BIN_M / 2, accepted[start] / sent[start]) for start in sorted(sent)]


def _waits(counts: list[tuple[float, int]]) -> Points:
    """Up to the 95th percentile, since one overloaded receiver can wait for seconds."""
    sums = list(accumulate(count for _, count in counts))
    points = [(wait, below / sums[-1]) for (wait, _), below in zip(counts, sums, strict=True)]
    return points[: sum(share < 0.95 for _, share in points) + 1]


def _timeline(report: Report) -> str:
    if not (spans := report["timeline"]):
        return "<p>No record spans a whole second.</p>"
    start, end = min(each["start"] for each in spans), max(each["end"] for each in spans)
    rows = {name: 22 * number for number, name in enumerate(report["vehicles"])}
    parts = [f'<text y="{y + 12}">{escaped(name[:18])}</text>' for name, y in rows.items()]
    for span in spans:
        (top, height), seconds = _LANES[span["kind"]], span["end"] - span["start"]
        x = 120 + 980 * (span["start"] - start) / (end - start)
        width = 980 * seconds / (end - start)
        about = f"{span['kind']} {span['detail']} from {utc(int(span['start'] * 1e6))}"
        parts.append(
            f'<rect class="{span["kind"]}" x="{x:.1f}" y="{rows[span["vehicle"]] + top}" '
            f'width="{max(width, 1):.1f}" height="{height}">'
            f"<title>{escaped(about)}, for {seconds:.0f} s</title></rect>"
        )
    bottom = 22 * len(rows) + 10
    parts.append(f'<text x="120" y="{bottom}">{utc(int(start * 1e6))}</text>')
    parts.append(f'<text x="1100" y="{bottom}" text-anchor="end">{utc(int(end * 1e6))}</text>')
    legend = " ".join(f'<b class="{kind}">&#9632; {kind}</b>' for kind in _LANES)
    drawing = f'<svg id="timeline" viewBox="0 0 1100 {bottom + 6}">{"".join(parts)}</svg>'
    return f"<p>{legend}. What was sent during a gap does not count as lost.</p>{drawing}"


def _row(pair: Report, furthest_m: float) -> dict[str, str]:
    heard, routes = sum(pair["routes"].values()) or 1, pair["routes"]
    counts = routes["signature"], routes["hint"], routes["mac"] - pair["forecast"], pair["forecast"]
    line = _polyline(_delivery([pair]), furthest_m, 100, 18)
    return {
        "Sender": escaped(pair["sender"]),
        "Receiver": escaped(pair["receiver"]),
        "Sent": figure(pair["sent"], "{:,}"),
        "Accepted": figure(pair["accepted"], "{:,}"),
        "Delivery": figure(pair["delivery"], "{:.1%}"),
        "By distance": f'<svg width="104" height="22" viewBox="-2 -2 104 22">{line}</svg>',
        "Range": figure(pair["range_m"], "{:.0f} m"),
        "Wait": figure(pair["wait_ms"]["mean"], "{:.1f} ms"),
        "Signature, hint, MAC, forecast": " ".join(f"{each / heard:.0%}" for each in counts),
        "Alerts": figure(pair["alerts"], "{:,}"),
        "Age": figure(pair["age_ms"]["mean"], "{:.0f} ms"),
        "Found in": figure(pair["discovery_s"]["mean"], "{:.2f} s"),
    }


def _table(pairs: list[Report], furthest_m: float) -> str:
    rows = [_row(pair, furthest_m) for pair in pairs[:MOST_ROWS]]
    if not rows:
        return "<p>Nobody heard anybody.</p>"
    head = "".join(f"<th>{name}</th>" for name in rows[0])
    body = "".join(f"<tr><td>{'</td><td>'.join(row.values())}</td></tr>" for row in rows)
    more = f"<p>pairs.csv has all {len(pairs):,}.</p>" if len(pairs) > MOST_ROWS else ""
    return f'<div class="scroll"><table><thead><tr>{head}</thead><tbody>{body}</table></div>{more}'


def page(report: Report) -> str:
    delivery = _delivery(report["pairs"])
    plots = (
        _plot("Delivery against distance", delivery, "m", "This takes two records with positions."),
        _plot("Accepted within a wait", _waits(report["waits_ms"]), "ms", "Nothing was accepted."),
    )
    return (
        f'{_HEAD}<div class="plots">{"".join(plots)}</div>'
        f"<h2>Timeline</h2>{_timeline(report)}"
        "<h2>Pairs</h2><p>Wait, age and the time to be found are means. The age is that of the "
        "newest accepted beacon, within 100 m.</p>"
        f"{_table(report['pairs'], round_up(delivery[-1][0]) if delivery else 1)}"
    )

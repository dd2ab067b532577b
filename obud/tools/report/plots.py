"""A report's plots of delivery and waits: flood beside calm, and policy beside policy."""

from itertools import accumulate

from obud.tools.figures import charts, svg
from obud.tools.figures.charts import Bar, PlotLine
from obud.tools.figures.svg import CHARACTER, COLORS, NOTHING, ROW, SHADES, WIDE
from obud.tools.report.analysis.delivery import BIN_M
from obud.tools.report.measures import Report
from obud.tools.report.words import in_order

THIN = 20
"""A bin of distance with fewer beacons is not drawn, unless all are that thin."""
STEPS = (0.5, 0.7, 0.8, 0.9, 0.95)
"""The deliveries at which the shade changes, in the table of pairs."""
MOST_UNITS = 60
"""The most vehicles in that table."""
_AIR = {False: "calm", True: "flood"}
_WHEN = {False: "in calm", True: "under flood"}


def by_condition(report: Report, footer: str) -> dict[str, str]:
    """The plots of the policies that were recorded for longest, by the names of their files."""
    longest = sorted(report["conditions"], key=lambda each: -each["hours"])
    policies = sorted(list(dict.fromkeys(each["policy"] for each in longest))[: len(COLORS)])
    by_air = {
        flood: {c["policy"]: c for c in longest if c["flood"] == flood and c["policy"] in policies}
        for flood in _AIR
    }
    by_air = {flood: its for flood, its in by_air.items() if its}
    range_m = report["summary"]["range_m"]
    metres = svg.axis([1.5 * (range_m or 0)], least=40)
    waits = svg.axis([ms for each in longest for ms, _ in each["waits_ms"]], logarithmic=True)
    drawn = {}
    for flood, its in by_air.items():
        curves = [
            _delivery(its[p], n, metres.marks[-1]) for n, p in enumerate(policies) if p in its
        ]
        if any(each.points for each in curves):
            title = f"Delivery against distance in m, {_WHEN[flood]}"
            drawn[f"delivery-{_AIR[flood]}"] = charts.lines(title, curves, metres, footer, range_m)
    for flood, its in by_air.items():
        curves = [_waits(its[p], n) for n, p in enumerate(policies) if p in its]
        if any(each.points for each in curves):
            title = f"Accepted within a wait in ms, {_WHEN[flood]}"
            drawn[f"wait-{_AIR[flood]}"] = charts.lines(title, curves, waits, footer)
    if sum(map(len, by_air.values())) > 1:
        means = {_AIR[f]: [_bars(p, its.get(p)) for p in policies] for f, its in by_air.items()}
        titles = "Delivery in range, %", "Mean wait, ms, on a logarithmic scale"
        for place, name in enumerate(("delivery", "wait")):
            sections = {air: [each[place] for each in its] for air, its in means.items()}
            drawn[f"{name}-by-policy"] = charts.bars(titles[place], sections, bool(place), footer)
    return drawn


def _bars(policy: str, condition: Report | None) -> tuple[Bar, Bar]:
    """A policy's bar of delivery, and its bar of the wait."""
    if condition is None:
        return Bar(policy, None, 0), Bar(policy, None, 0)
    share, sent = condition["in_range"]["delivery"], condition["in_range"]["sent"]
    wait = Bar(policy, condition["wait_ms"]["mean"], condition["samples"]["wait_ms"])
    return Bar(policy, share and 100 * share, sent), wait


def _delivery(condition: Report, color: int, furthest_m: float) -> PlotLine:
    bins = [each for each in condition["by_distance"] if each["from_m"] + BIN_M <= furthest_m]
    bins = [each for each in bins if each["sent"] >= THIN] or bins
    points = [(each["from_m"] + BIN_M / 2, 100 * each["accepted"] / each["sent"]) for each in bins]
    return PlotLine(condition["policy"], color, points, sum(each["sent"] for each in bins))


def _waits(condition: Report, color: int) -> PlotLine:
    counts, total = condition["waits_ms"], condition["samples"]["wait_ms"]
    sums = accumulate(count for _, count in counts)
    points = [(ms, 100 * below / total) for (ms, _), below in zip(counts, sums, strict=True)]
    return PlotLine(condition["policy"], color, points, total)


def of_pairs(report: Report, footer: str) -> dict[str, str]:
    """Delivery in range as a table of shades, if there are pairs and they fit."""
    names = in_order(report["vehicles"])
    if not 1 < len(names) <= MOST_UNITS:
        return {}
    place = {name: number for number, name in enumerate(names)}
    labels = [svg.cut(each, 100) for each in names]
    left = 12 + CHARACTER * max(map(len, labels))
    top, width = 30 + 0.7 * left, min((WIDE - left - 70) / len(names), 48)
    parts = []
    for number, label in enumerate(labels):
        x, y = left + width * (number + 0.4), top - 4
        parts.append(svg.text(x, y, label, more=f' transform="rotate(-40 {x:.1f} {y:.1f})"'))
        parts.append(svg.text(left - 6, top + ROW * number + 12, label, "end"))
    recorded = [each for each in report["pairs"] if each["sent"] is not None]
    for pair in recorded:
        x, y = left + width * place[pair["receiver"]], top + ROW * place[pair["sender"]]
        share, sent = pair["in_range"]["delivery"], pair["in_range"]["sent"]
        shade = sum((share or 0) >= step for step in STEPS)
        about = f"{pair['sender']} to {pair['receiver']}: {sent:,} beacons in range"
        parts.append(svg.box(x, y, width - 1, ROW - 1, SHADES[shade] if sent else NOTHING, about))
        if sent and width > 24:
            ink = f' font-size="10" fill="{"#fff" if shade > 2 else "#000"}" pointer-events="none"'
            parts.append(svg.text(x + width / 2, y + 11.5, f"{100 * share:.0f}", "middle", ink))
    keys: dict[str, int | str] = {"never in range": NOTHING, f"under {STEPS[0]:.0%}": SHADES[0]}
    keys |= {f"from {step:.0%}": shade for step, shade in zip(STEPS, SHADES[1:], strict=True)}
    legend, height = svg.legend(keys, top + ROW * (len(names) + 1.3), left, WIDE - left)
    samples = sum(each["in_range"]["sent"] for each in recorded)
    title = f"Delivery in range, %, from each row's unit to each column's; n = {samples:,}"
    return {"pairs": svg.drawing(title, parts + legend, height, footer, WIDE)}

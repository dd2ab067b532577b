"""A report's figures as people read them: its summary, and the cells of its tables."""

import re
from collections import Counter

from obud.base.text import figure, utc
from obud.base.units import SECOND
from obud.tools.figures.page import routes
from obud.tools.report.analysis.timeline import DOUBT, FAULT, FLOOD, REFUSING
from obud.tools.report.incidents import LIE, REVOKED
from obud.tools.report.measures import Report

Cells = dict[str, str]
"""By their headings."""
MOST_NAMED = 4
_HAPPENED = {
    LIE: "{subject} was caught lying: {detail}",
    REVOKED: "{subject} was revoked, as its own health said",
    DOUBT: "{subject} was doubted: its {detail} did not fit the rest of its beacons",
    REFUSING: "A revoked sender was refused",
    FLOOD: "Flood",
    FAULT: "{subject} reported {detail}",
}


def in_order(names: list[str]) -> list[str]:
    """The names, sorted so that car-2 comes before car-10."""
    return sorted(names, key=lambda name: re.sub(r"[0-9]+", lambda n: n[0].zfill(20), name))


def moment(time: float) -> str:
    return utc(int(time * SECOND)).removesuffix(" UTC")


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def origin(report: Report) -> str:
    summary, count = report["summary"], len(report["vehicles"])
    ends = [moment(summary[each]) for each in ("start", "end") if summary[each] is not None]
    when = f", {' to '.join(ends)} UTC" * bool(ends)
    return f"{count} unit{'s' * (count != 1)}{when}, obud {summary['version']}"


def range_of(summary: Report) -> str:
    if summary["range_m"] is None:
        return "No range could be found, so delivery is that of all beacons."
    how = "as it was given"
    if not summary["range_is_given"]:
        how = "up to which delivery was at least half of that at close range"
    return (
        f"The range is {summary['range_m']:g} m, {how}. Delivery is the share of the beacons sent "
        "within it that were accepted. It leaves out revoked senders, and gaps in the records."
    )


def tiles(report: Report) -> list[tuple[str, str, str]]:
    summary, kinds = report["summary"], Counter(each["kind"] for each in report["incidents"])
    in_range, wait, days = summary["in_range"], summary["wait_ms"], len(report["days"])
    under_flood = duration(3600 * sum(each["flood_hours"] for each in report["days"]))
    p99 = figure(wait["p99"], "99% within {:,g} ms")
    return [
        (
            "Recorded",
            duration(3600 * summary["hours"]),
            f"{summary['km']:,.0f} km, on {days} day{'s' * (days != 1)}",
        ),
        ("Beacons accepted", f"{summary['samples']['wait_ms']:,}", f"{summary['alerts']:,} alerts"),
        ("Delivery in range", _share(in_range), f"of {in_range['sent']:,} beacons"),
        ("Mean wait", figure(wait["mean"], "{:,.1f} ms"), p99),
        ("Floods", f"{kinds[FLOOD]:,}", f"{under_flood} of the records"),
        (
            "Lies caught",
            f"{kinds[LIE]:,}",
            f"{summary['retracted']:,} beacons retracted, {summary['doubted']:,} doubted; "
            f"health problems: {kinds[FAULT]:,}",
        ),
    ]


def _share(counts: Report) -> str:
    return figure(counts["delivery"], "{:.1%}")


def _delivery(counts: Report) -> Cells:
    return {"Delivery in range": _share(counts), "Sent in range": figure(counts["sent"], "{:,}")}


def _timings(part: Report) -> Cells:
    return {
        "Accepted": f"{part['samples']['wait_ms']:,}",
        "Mean wait": figure(part["wait_ms"]["mean"], "{:,.1f} ms"),
        "p99": figure(part["wait_ms"]["p99"], "{:,g} ms"),
        "Age": figure(part["age_ms"]["mean"], "{:,.0f} ms"),
    }


def condition(part: Report) -> Cells:
    return {
        "Policy": part["policy"],
        "Air": "flood" if part["flood"] else "calm",
        "Units": f"{part['units']}",
        "Time": duration(3600 * part["hours"]),
        **_delivery(part["in_range"]),
        **_timings(part),
        **routes(part["routes"], part["forecast"]),
    }


def day(part: Report) -> Cells:
    return {
        "Day": part["day"],
        "Units": f"{part['units']}",
        "Time": duration(3600 * part["hours"]),
        "Under flood": duration(3600 * part["flood_hours"]) if part["flood_hours"] else "-",
        "km": f"{part['km']:,.0f}",
        "Sent": f"{part['sent']:,}",
        **_delivery(part["in_range"]),
        **_timings(part),
    }


def unit(part: Report) -> Cells:
    return {
        "Unit": part["vehicle"],
        "Policy": part["policy"],
        "Days": f"{part['days']}",
        "Time": duration(3600 * part["hours"]),
        "Unwell": duration(3600 * part["fault_hours"]) if part["fault_hours"] else "-",
        "km": f"{part['km']:,.0f}",
        "Sent": f"{part['sent']:,}",
        "Delivery from it": _share(part["as_sender"]),
        "Delivery to it": _share(part["as_receiver"]),
        "Doubted": f"{part['doubted_as_sender']:,}",
        **_timings(part),
    }


def pair(part: Report) -> Cells:
    return {
        "Sender": part["sender"],
        "Receiver": part["receiver"],
        **_delivery(part["in_range"]),
        "Revoked": f"{part['revoked']:,}",
        "Doubted": f"{part['doubted']:,}",
        "Furthest": figure(part["range_m"], "{:,.0f} m"),
        **_timings(part),
        "Alerts": f"{part['alerts']:,}",
        "Found in": figure(part["discovery_s"]["mean"], "{:.2f} s"),
    }


def incident(part: Report) -> Cells:
    names = in_order(part["seen_by"])
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return {
        "From, UTC": moment(part["start"]),
        "For": duration(part["end"] - part["start"]),
        "What happened": _HAPPENED[part["kind"]].format_map(part),
        "Recorded by": ", ".join(names[:MOST_NAMED]) + more,
    }

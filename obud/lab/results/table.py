"""The table by group and phase, for the page and for a terminal."""

from obud.base.text import figure
from obud.lab.tally import Result, accepted_share
from obud.tools.figures.page import routes

SLOW_MARK = "*"
BRIEF = ("Group", "Phase", "In range", "Accepted", "Mean wait", "p99", "Queue", "Forged")
"""The columns that fit a terminal."""


def cells(row: Result) -> dict[str, str]:
    """A row's figures as text, by their headings."""
    mark = SLOW_MARK * row["too_slow"]
    flood = f"{row['attackers']} \N{MULTIPLICATION SIGN} {row['rate']:g}/s {row['attack']}"
    return {
        "Group": row["group"],
        "Phase": row["phase"] + mark,
        "Mean wait": figure(row["wait_ms"]["mean"], "{:,.1f} ms") + mark,
        "p99": figure(row["wait_ms"]["p99"], "{:,.0f} ms") + mark,
        "Accepted": figure(accepted_share(row), "{:.1%}") + mark,
        "Received": f"{row['received']:,}",
        **routes(row["accepted"], row["forecast"]),
        "Age": figure(row["awareness"]["age_ms"]["mean"], "{:,.0f} ms") + mark,
        "In range": figure(row["mean_neighbors"], "{:.0f}"),
        "Queue": f"{row['queued']:,}",
        "Forged": f"{row['forged_accepted']:,}",
        "Policy": row["policy"],
        "Attack": flood if row["attackers"] else "none",
    }

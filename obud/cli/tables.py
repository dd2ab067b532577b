"""Results as tables for a terminal."""

from rich import box
from rich.table import Table

from obud.base.text import figure
from obud.lab.tally import Result, accepted_share


def _figures(row: Result) -> dict[str, str]:
    """A row's figures as text, by their headings."""
    total, (by_signature, by_hint, by_mac) = sum(row["accepted"].values()), row["accepted"].values()
    routes = {"sig": by_signature, "hint": by_hint, "MAC": by_mac - row["forecast"]}
    routes["seal"] = row["forecast"]
    return {
        "found": f"{row['discovered']}/{row['neighbors']}",
        "all\nin": figure(row["all_found_s"], "{:.1f} s"),
        "queue": str(row["queued"]),
        "mean\nwait": figure(row["wait_ms"]["mean"], "{:.0f} ms"),
        "accepted": figure(accepted_share(row), "{:.1%}"),
        **{f"by\n{name}": f"{n / total:.0%}" if total else "-" for name, n in routes.items()},
        "forged": str(row["forged_accepted"]),
    }


def results_table(rows: list[Result], title: str) -> Table:
    table = Table(title=title, box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    named = "name" in rows[0]
    for heading in ("vehicle", "policy") if named else ("policy",):
        table.add_column(heading, no_wrap=True)
    for heading in _figures(rows[0]):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        who = (row["name"], row["policy"]) if named else (row["policy"],)
        style = "red" if named and row["policy"] == "verify-all" else None
        table.add_row(*who, *_figures(row).values(), style=style)
    return table

"""Results as tables for a terminal."""

from rich import box
from rich.table import Table

from obud.lab.tally import Result, accepted_share


def figure(value: float | None, pattern: str) -> str:
    return "-" if value is None else pattern.format(value)


def results_table(rows: list[Result], title: str) -> Table:
    table = Table(title=title, box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    named = "name" in rows[0]
    for heading in ("vehicle", "policy") if named else ("policy",):
        table.add_column(heading, no_wrap=True)
    headings = (
        "found",
        "all\nin",
        "queue",
        "mean\nwait",
        "accepted",
        "by\nsig",
        "by\nhint",
        "by\nMAC",
        "by\nseal",
    )
    for heading in (*headings, "forged"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        total = sum(row["accepted"].values())
        routes = row["accepted"] | {"seal": row["forecast"]}
        routes["mac"] -= row["forecast"]
        table.add_row(
            *([row["name"]] if named else []),
            row["policy"],
            f"{row['discovered']}/{row['neighbors']}",
            figure(row["all_found_s"], "{:.1f} s"),
            str(row["queued"]),
            figure(row["wait_ms"]["mean"], "{:.0f} ms"),
            figure(accepted_share(row), "{:.1%}"),
            *(figure(n / total if total else None, "{:.0%}") for n in routes.values()),
            str(row["forged_accepted"]),
            style="red" if named and row["policy"] == "verify-all" else None,
        )
    return table

"""Writes a result to a folder."""

import json
from pathlib import Path

from obud.base.tables import flattened
from obud.base.text import figure
from obud.lab.results import plots
from obud.lab.results.outcome import cautions, doubts, origin
from obud.lab.results.table import SLOW_MARK, cells
from obud.lab.tally import Result, accepted_share
from obud.tools.figures import page
from obud.tools.figures.svg import escaped

PAGE = "index.html"
_MEANING = (
    "A wait lasts from a genuine beacon's arrival to its acceptance. The age is that of the newest "
    "accepted beacon of each vehicle within 100 m. The queue is that at the end of the phase, and "
    "Forged counts the forgeries that were accepted. n counts beacons."
)


def _summary(results: list[Result]) -> list[tuple[str, str, str]]:
    """For each group, the phase in which it waited longest."""
    by_wait = sorted(results, key=lambda row: row["wait_ms"]["mean"] or 0)
    worst = {row["group"]: row for row in results} | {row["group"]: row for row in by_wait}
    return [
        (
            f"Longest mean wait of {group}",
            cells(row)["Mean wait"],
            f"in {row['phase']}, accepting {figure(accepted_share(row), '{:.1%}')} of "
            f"{row['received']:,} beacons",
        )
        for group, row in worst.items()
    ]


def _page(outcome: Result, drawn: dict[str, str], files: list[str]) -> str:
    scenario, results = outcome["scenario"], outcome["results"]
    notes = (escaped(each[0].upper() + each[1:]) for each in cautions(outcome))
    changes = [f"<li>{c['time_s']:.1f} s: {escaped(c['change'])}" for c in outcome["changes"]]
    source = "\n".join(map(escaped, scenario["text"].expandtabs().split("\n")))
    return "".join(
        [
            page.opening(scenario["name"], origin(outcome)),
            *(f'<p class="caution">{each}.</p>' for each in notes),
            f"<h2>Summary</h2>{page.tiles(_summary(results))}<p>{_MEANING}</p>",
            page.table(list(map(cells, results)), 2),
            *(f"<p>{escaped(each)}</p>" for each in doubts(outcome)),
            f"<h2>Plots</h2>{page.side_by_side(drawn)}",
            f"<h2>From the console</h2><ul>{''.join(changes)}</ul>" * bool(changes),
            f"<h2>Files</h2><p>{page.links(files)}</p><h2>Scenario</h2><pre>{source}</pre>",
        ]
    )


def write(outcome: Result, folder: Path) -> Path:
    """Returns the page's path."""
    footer = origin(outcome) + f"; {SLOW_MARK} the host was too slow" * outcome["too_slow"]
    drawn = plots.of_outcome(outcome, footer)
    made_by = {"scenario": outcome["scenario"]["name"]}
    made_by |= {key: outcome[key] for key in ("seed", "way", "crowd", "complete", "version")}
    slow = {each["name"]: each["too_slow"] for each in outcome["phases"]}
    tables = {
        "results.csv": [
            flattened(each) | {"accepted_share": accepted_share(each)} | made_by
            for each in outcome["results"]
        ],
        "series.csv": [
            row | {"too_slow": slow[row["phase"]]} | made_by for row in outcome["series"]
        ],
    }
    texts = {"results.json": json.dumps(outcome, indent=1)}
    texts[PAGE] = _page(outcome, drawn, [*tables, *texts])
    page.write(folder, texts | {f"{name}.svg": svg for name, svg in drawn.items()}, tables)
    return folder / PAGE

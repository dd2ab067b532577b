"""Writes a result to a folder. Its page has no script, and loads nothing."""

import json
import tempfile
from pathlib import Path

from obud.base.errors import SettingsError, cause_of
from obud.base.tables import flattened, write_csv
from obud.lab.results import plots
from obud.lab.results.outcome import cautions, origin
from obud.lab.results.table import SLOW_MARK, cells
from obud.lab.tally import Result, accepted_share
from obud.tools.report.page import escaped

PAGE = "index.html"
_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { max-width: 1250px; margin: auto; padding: 16px; font: 14px/1.45 system-ui, sans-serif; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } pre, .scroll { overflow-x: auto; }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 380px), 1fr));
  gap: 16px 24px; margin: 24px 0; align-items: start; }
.caution { padding: 8px 12px; border-radius: 6px; background: #ffe9b8; }
table { width: 100%; border-collapse: collapse; } td { white-space: nowrap; }
th, td { padding: 3px 8px; border-bottom: 1px solid #e4e4e4; text-align: right; }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left; }
pre { padding: 12px; background: #f4f4f4; }
</style>"""
_MEANING = (
    "A wait lasts from a genuine beacon's arrival to its acceptance. The age is that of the newest "
    "accepted beacon of each vehicle within 100 m. The queue is that at the end of the phase, and "
    "Forged counts the forgeries that were accepted."
)


def _fault(folder: Path, error: OSError) -> SettingsError:
    return SettingsError(f"cannot write to {folder}: {cause_of(error)}; choose another --out")


def check(folder: Path) -> None:
    """So that a wrong folder costs no run. It makes nothing."""
    try:
        tempfile.TemporaryFile(dir=next(f for f in (folder, *folder.parents) if f.exists())).close()
    except OSError as error:
        raise _fault(folder, error) from error


def _table(results: list[Result]) -> str:
    rows = list(map(cells, results))
    head = "".join(f"<th>{each}</th>" for each in rows[0])
    body = "".join(
        f"<tr><td>{'</td><td>'.join(map(escaped, row.values()))}</td></tr>" for row in rows
    )
    return f'<div class="scroll"><table><thead><tr>{head}</thead><tbody>{body}</table></div>'


def _page(outcome: Result, drawn: dict[str, str], files: list[str]) -> str:
    name, text = escaped(outcome["scenario"]["name"]), outcome["scenario"]["text"]
    notes = (escaped(each[0].upper() + each[1:]) for each in cautions(outcome))
    changes = [f"<li>{c['time_s']:.1f} s: {escaped(c['change'])}" for c in outcome["changes"]]
    by_phase = [svg for file, svg in drawn.items() if file.endswith("by-phase")]
    over_time = [svg for svg in drawn.values() if svg not in by_phase]
    links = ", ".join(f'<a href="{each}">{each}</a>' for each in files)
    source = "\n".join(map(escaped, text.expandtabs().split("\n")))
    return "".join(
        [
            f"{_HEAD}<title>{name}</title><h1>{name}</h1><p>{escaped(origin(outcome))}</p>",
            *(f'<p class="caution">{each}.</p>' for each in notes),
            f"{_table(outcome['results'])}<p>{_MEANING}</p>",
            *(f'<div class="plots">{"".join(each)}</div>' for each in (over_time, by_phase)),
            f"<h2>From the console</h2><ul>{''.join(changes)}</ul>" * bool(changes),
            f"<h2>Files</h2><p>{links}</p><h2>Scenario</h2><pre>{source}</pre>",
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
    texts |= {f"{name}.svg": svg for name, svg in drawn.items()}
    texts[PAGE] = _page(outcome, drawn, [*tables, *texts])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
        for name, rows in tables.items():
            write_csv(folder / name, rows)
    except OSError as error:
        raise _fault(folder, error) from error
    return folder / PAGE

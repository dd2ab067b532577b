import os
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from obud.base import parsers
from obud.cli.options import PATH, Parsed, explicit, option, options_of
from obud.cli.progress import progress_bar, say, warn
from obud.cli.sim import experiment_of, scenario_choice
from obud.lab.sim.experiment import Experiment
from obud.lab.sweep import plan, presets, runner, table
from obud.lab.tally import APPROXIMATE, NOTHING_HEARD
from obud.settings.table import specs

SPECS = specs(Experiment)


def _axis(text: str) -> tuple[str, list[Any]]:
    key, _, listed = text.partition("=")
    name = key.strip().replace("-", "_")
    if name not in SPECS or not listed:
        raise ValueError(f"give SETTING=A,B,... with one of {', '.join(SPECS)}")
    parse: Callable[[str], Any] = SPECS[name].parse
    return name, list(dict.fromkeys(parse(each.strip()) for each in listed.split(",")))


@click.command("sweep")
@click.argument("scenario", type=scenario_choice, required=False)
@click.argument("file", type=PATH, required=False)
@click.option(
    "--vary",
    type=Parsed(_axis),
    multiple=True,
    metavar="SETTING=A,B",
    help="Try each of these values of a setting. Repeat it to vary several.",
)
@option(
    "--preset",
    None,
    parsers.choice(presets.PRESETS),
    "NAME",
    f"Run a ready-made grid: {', '.join(presets.PRESETS)}.",
)
@click.option(
    "--quick", is_flag=True, help="Take one seed, 4 s and fewer values, so that it ends in minutes."
)
@option(
    "--seeds",
    3,
    parsers.integer(1, 1000),
    "N",
    "How many runs of each case. Their seeds count up from --seed.",
)
@option("--out", "sweep", parsers.path, "DIR", "Where results go. Runs found there are reused.")
@option(
    "--jobs",
    None,
    parsers.integer(1, 1024),
    "N",
    "How many processes to run. If unset, one for each core.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
@options_of(Experiment)
def command(
    scenario: str | None,
    file: Path | None,
    vary: tuple[tuple[str, list[Any]], ...],
    preset: str | None,
    quick: bool,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    **given: Any,
) -> None:
    """Simulate a grid of settings, and write CSV and plots.

    \b
    obud sweep static --vary neighbors=20,40,60 --vary policy=paper,triage --seconds 10
    obud sweep --preset fig8 --quick
    """
    if preset and (scenario or vary):
        raise click.UsageError("a preset has its own scenario and grid")
    if len(dict(vary)) < len(vary):
        raise click.UsageError("a setting is varied twice; list all its values in one --vary")
    if preset:
        panels = presets.PRESETS[preset]
    else:
        base = experiment_of(scenario or "static", file, given)
        panels = plan.custom(base, dict(vary), given["seeds"])
    if quick:
        panels = [presets.quick(panel) for panel in panels]
    typed = explicit(given)
    seeds = typed.pop("seeds", None)
    panels = [replace(p, base=replace(p.base, **typed), seeds=seeds or p.seeds) for p in panels]

    runs = plan.experiments(panels)
    with progress_bar("Simulating", len(runs), in_logs=True) as progress:
        cores = jobs or len(os.sched_getaffinity(0))
        results = runner.run(runs, out / "runs", cores, scheduler, progress, warn)
    results = {run: results[run] for run in runs}
    if deaf := sum(not result["received"] for result in results.values()):
        warn(f"in {deaf} of {len(results)} runs, {NOTHING_HEARD}")
    if any(run.crowd for run in runs):
        warn(APPROXIMATE)
    name = preset or "sweep"
    written = [out / f"{name}.csv", out / f"{name}-means.csv"]
    table.write_runs(written[0], results)
    table.write_means(written[1], results)
    if find_spec("matplotlib"):
        from obud.lab.sweep import plots

        written.append(out / f"{name}.png")
        plots.draw(written[2], panels, results)
    else:
        click.echo("No plot: install obud[plots] and run this again.", err=True)
    for path in written:
        say(str(path))

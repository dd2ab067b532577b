import gc
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from rich.console import Console

from obud.base import parsers
from obud.base.tables import write_csv
from obud.base.text import figure
from obud.cli.options import PATH, build, json_option, option, options_of
from obud.cli.progress import progress_bar, warn
from obud.cli.tables import results_table
from obud.lab.attacks.motion import MOTION_LIARS
from obud.lab.sim.engine import Simulation
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.scoring.doubts import in_words
from obud.lab.sim.scoring.scorecard import COLUMNS
from obud.lab.sim.world import SCENARIOS
from obud.lab.tally import APPROXIMATE, NOTHING_HEARD

scenario_choice = click.Choice(list(SCENARIOS), case_sensitive=False)


def experiment_of(scenario: str, file: Path | None, given: dict[str, Any]) -> Experiment:
    if (scenario == "trace") != (file is not None):
        raise click.UsageError("give a FILE with 'trace', and with no other scenario")
    return replace(build(Experiment, given), scenario=scenario, trace=str(file) if file else None)


@click.command("sim")
@click.argument("scenario", type=scenario_choice)
@click.argument("file", type=PATH, required=False)
@options_of(Experiment)
@option("--beacons", None, parsers.path, "FILE", "Write a CSV row for each counted reception.")
@json_option
def command(
    scenario: str, file: Path | None, as_json: bool, beacons: Path | None, **given: Any
) -> None:
    """Simulate the paper's scenarios, or a SUMO trace."""
    experiment = experiment_of(scenario, file, given)
    simulation = Simulation(experiment, keep_rows=beacons is not None)
    for note in simulation.world.traffic.notes:
        warn(note)
    if beacons:
        if file and beacons.exists() and beacons.samefile(file):
            raise click.UsageError("--beacons would overwrite the trace; name another file")
        beacons.open("a").close()  # So that a wrong path costs no run.
    with progress_bar("Simulating", experiment.seconds, in_logs=True) as progress:
        result = simulation.run(progress)
    if beacons:
        write_csv(beacons, simulation.scorecard.rows(), COLUMNS)
    if not result["received"]:
        warn(NOTHING_HEARD)
    gc.freeze()  # Or the interpreter would spend seconds on its way out, freeing the vehicles.
    if as_json:
        click.echo(json.dumps(result))
        return
    title = f"{scenario}, {experiment.attackers} attackers, {experiment.seconds:g} s"
    Console().print(results_table([result], title))
    click.echo(
        f"Of the pseudonyms heard, {figure(result['found_share'], '{:.1%}')} were found. Of those "
        f"nearby, {figure(result['found_within_1s'], '{:.1%}')} were found within 1 s."
    )
    if experiment.crowd:
        click.echo(f"{APPROXIMATE.capitalize()}.")
    if (known := result["awareness"])["age_ms"]["mean"] is not None:
        click.echo(
            f"Within 100 m, the newest beacon was {known['age_ms']['mean']:.0f} ms old and "
            f"{known['error_m']['mean']:.2f} m off, and {known['unknown_share']:.1%} were unknown."
        )
    if (urgent := result["urgent"])["accepted"]:
        wait = urgent["wait_ms"]
        click.echo(
            f"{urgent['accepted']} of {urgent['received']} urgent beacons were accepted. "
            f"They waited {wait['mean']:.0f} ms, and {wait['p99']:.0f} ms at p99."
        )
    if (told := result["stops"]["told"])["known"]:
        click.echo(
            f"{told['known']} of {told['stops']} stops reached the others' applications, "
            f"{told['delay_ms']['mean']:.0f} ms after their own source had shown them."
        )
    if (doubt := result["doubt"])["lies"] or doubt["honest_doubted"]:
        click.echo(in_words(doubt))
    if (insiders := result.get("insiders")) and experiment.attack not in MOTION_LIARS:
        click.echo(
            f"{insiders['distrusting']} vehicles distrust a liar. {insiders['fooled']} accepted a "
            f"lie first, and {insiders['still_fooled']} of those have not noticed."
        )

import json
from pathlib import Path
from typing import Any

import click

from obud.authority.issuer import Authority
from obud.cli.options import PATH, build, json_option, options_of
from obud.cli.progress import progress_bar
from obud.lab import flood, play
from obud.lab.attacks import INSIDERS
from obud.lab.sim.experiment import Experiment
from obud.settings.table import Channel, specs

UNPLAYABLE = ("clock_error_ms", "lifetime", "channel", "jitter_ms", "denms")


@click.command("play")
@click.argument("authority", type=PATH)
@options_of(Channel)
@options_of(Experiment, *(name for name in specs(Experiment) if name not in UNPLAYABLE))
@json_option
def command(authority: Path, as_json: bool, **given: Any) -> None:
    """Send a real daemon the traffic of simulated neighbors.

    The static scenario is simulated first. What its centre vehicle heard is then sent in real time,
    under certificates that AUTHORITY signs for the occasion.
    """
    experiment, key = build(Experiment, given), Authority(authority).key
    if experiment.attack in INSIDERS:
        raise click.UsageError("play has no insiders; run 'obud flood' with that attack beside it")
    with flood.transmitter(build(Channel, given)) as out:
        with progress_bar("Simulating", experiment.seconds) as progress:
            script, simulated = play.rehearse(experiment, progress)
        performance = play.Performance(experiment, script, key)
        with progress_bar("Playing", experiment.seconds) as progress:
            performance.run(out, progress)
    genuine, forged = performance.genuine, out.sent - performance.genuine
    if as_json:
        click.echo(json.dumps({"genuine": genuine, "forged": forged, "simulated": simulated}))
    else:
        click.echo(f"sent {genuine} genuine beacons and {forged} forgeries")
        click.echo(
            f"the simulated centre vehicle's mean wait was {simulated['wait_ms']['mean']} ms"
        )

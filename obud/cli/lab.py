import asyncio
import gc
import json
import socket
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from obud.base import parsers
from obud.base.http import listen
from obud.base.loop import run_until_signal
from obud.base.parsers import Endpoint
from obud.cli.options import PATH, json_option, option
from obud.cli.progress import progress_bar, say, warn
from obud.lab.console import server
from obud.lab.results import output
from obud.lab.results.outcome import cautions, doubts, origin, outcome
from obud.lab.results.table import BRIEF, cells
from obud.lab.scenario import file
from obud.lab.scenario.cast import Cast, Simulated
from obud.lab.scenario.containers import Containers
from obud.lab.scenario.daemons import Daemons
from obud.lab.scenario.director import Director
from obud.lab.scenario.plan import Scenario
from obud.lab.scenario.road import Road
from obud.lab.sim.engine import collector_paused
from obud.lab.sim.experiment import Experiment
from obud.lab.tally import Result
from obud.settings.table import specs
from obud.tools.figures import page


@click.command("lab", epilog=f"These scenarios come with obud: {', '.join(file.shipped())}.")
@click.argument("given", type=PATH, metavar="SCENARIO")
@option(
    "--out",
    None,
    parsers.path,
    "DIR",
    "The folder for the result. If unset, it is a new one in lab-results.",
)
@click.option("--simulate", is_flag=True, help="Simulate all vehicles, on virtual time.")
@click.option(
    "--crowd",
    is_flag=True,
    help="With --simulate, run only the groups' receivers. Quick, but approximate.",
)
@option(
    "--console",
    None,
    parsers.loopback_endpoint,
    "HOST:PORT",
    "Serve the console, a page from which to steer the run.",
)
@option(
    "--seed",
    None,
    specs(Experiment)["seed"].parse,
    "N",
    "Use this seed in place of the scenario's.",
)
@click.option(
    "--containers",
    type=int,
    metavar="N",
    help="For the compose file: run the daemons in the N containers that wait for them.",
)
@json_option
def command(
    given: Path,
    out: Path | None,
    simulate: bool,
    crowd: bool,
    console: Endpoint | None,
    seed: int | None,
    containers: int | None,
    as_json: bool,
) -> None:
    """Run a SCENARIO with real daemons, and end with a table and plots.

    A scenario is a TOML file with traffic, a radio, groups of daemons and phases of attack.
    """
    with ExitStack() as stack:
        cars = None if containers is None else stack.enter_context(Containers(containers))
        scenario = file.read(file.find(given), warn)
        if seed is not None:
            scenario = replace(scenario, experiment=replace(scenario.experiment, seed=seed))
        out = out or Path("lab-results", f"{scenario.name}-{time.strftime('%Y%m%d-%H%M%S')}")
        page.check(out)
        road, scraped = Road(scenario, warn), cars.for_prometheus if cars else []
        listeners = listen(console, "--console") if console else cars.for_console if cars else []
        if console:
            warn(f"the console is at http://{console}/")
        cast = _simulated(scenario, stack) if simulate else _daemons(scenario, cars, stack)
        director = Director(scenario, road, cast, crowd or not simulate)
        gc.freeze()  # The collector need not look at the whole world again.
        try:
            run_until_signal(_run(director, listeners, scraped))
        finally:
            stack.close()
            if director.elapsed_s:  # A run that ends early keeps what it has measured.
                _present(outcome(director), out, as_json)
    if not director.complete:
        raise click.Abort


def _simulated(scenario: Scenario, stack: ExitStack) -> Cast:
    if ignored := sorted({name for each in scenario.groups for name in each.not_simulated}):
        warn(f"--simulate ignores {', '.join(ignored)}")
    stack.enter_context(collector_paused())
    return Simulated()


def _daemons(scenario: Scenario, cars: Containers | None, stack: ExitStack) -> Cast:
    seconds = scenario.experiment.seconds
    warn(f"starting {len(scenario.members)} daemons, for {seconds:g} s of {scenario.name}")
    return stack.enter_context(cars.daemons(scenario) if cars else Daemons(scenario))


async def _run(
    director: Director, console: list[socket.socket], scraped: list[socket.socket]
) -> None:
    serving = asyncio.create_task(server.serve(director, console, scraped))
    try:
        with progress_bar("Seconds", director.scenario.experiment.seconds, in_logs=True) as tell:
            await director.run(tell)
    finally:
        serving.cancel()


def _present(found: Result, out: Path, as_json: bool) -> None:
    """Neither a full disk nor a closed terminal loses the figures."""
    try:
        path = output.write(found, out)
    finally:
        _print(found, as_json)
    (warn if as_json else say)(str(path))


def _print(found: Result, as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps({key: value for key, value in found.items() if key != "series"}))
    else:
        table = Table(title=Text(origin(found)), box=box.SIMPLE_HEAD, show_edge=False, padding=0)
        for heading in BRIEF:
            table.add_column(heading, justify="left" if heading in BRIEF[:2] else "right")
        for row in map(cells, found["results"]):
            table.add_row(*(Text(row[heading]) for heading in BRIEF))
        Console().print(table)
        for sentence in doubts(found):
            say(sentence)
    for caution in cautions(found):
        warn(caution)

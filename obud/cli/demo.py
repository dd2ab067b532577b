import json
from typing import Any

import click
from rich.console import Console
from rich.live import Live
from rich.table import Table

from obud.base import parsers
from obud.cli.options import explicit, json_option, option, options_of
from obud.cli.progress import warn
from obud.cli.tables import results_table
from obud.lab import demo
from obud.lab.attacks import INSIDERS
from obud.lab.tally import Result
from obud.lab.threat import Threat
from obud.settings.table import Settings, specs
from obud.tools.view.server import DEFAULT_PORT

VIEW_SECONDS = 600


@click.command("demo")
@option(
    "--vehicles",
    10,
    parsers.integer(2, 30),
    "N",
    "How many daemons to run. The last one has the policy verify-all.",
)
@option("--attackers", 4, parsers.integer(0, 16), "N", "How many attackers flood the channel.")
@option(
    "--seconds",
    15,
    parsers.number(1, 3600),
    "S",
    "How long to run. With --view, the default is 600.",
)
@option(
    "--verify-ms",
    None,
    specs(Settings)["verify_ms"].parse,
    "MS",
    "The time of a signature check. If unset, it is 11 to 27 ms, by vehicle.",
)
@options_of(Settings, "policy", "port")
@options_of(Threat, "attack", "rate")
@click.option("--view", is_flag=True, help="Serve the first vehicle's live map.")
@option("--view-port", DEFAULT_PORT, parsers.integer(1, 65535), "PORT", "The map's port.")
@option("--control", None, parsers.path, "SOCKET", "Put the first vehicle's control socket here.")
@option("--report", None, parsers.path, "DIR", "Record each vehicle here, and write a report.")
@json_option
def command(as_json: bool, view: bool, view_port: int, **given: Any) -> None:
    """Run real daemons under a flood, on loopback, and print how each fared."""
    if view and "seconds" not in explicit(given):
        given["seconds"] = VIEW_SECONDS
    plan = demo.Demo(**given, view_port=view_port if view else None)
    if plan.attack in INSIDERS:
        raise click.UsageError("the demo has no insiders; try that attack in 'obud sim'")

    def table(rows: list[Result], elapsed_s: float) -> Table:
        flood = f"{plan.attackers * plan.rate:g} forgeries a second"
        costs = sorted({plan.cost_ms(number) for number in range(plan.vehicles)})
        check = " to ".join(f"{each:g}" for each in dict.fromkeys((costs[0], costs[-1])))
        title = f"{plan.vehicles} vehicles, {flood}, {check} ms a check: {elapsed_s:.0f} s"
        return results_table(rows, title)

    progress = Console(stderr=True)
    progress.print(f"Starting {plan.vehicles} daemons and {plan.attackers} flooders on loopback...")
    if view:
        progress.print(f"The map will be at http://127.0.0.1:{view_port}/. Ctrl-C stops it.")
    with Live(console=progress, transient=True, auto_refresh=False) as live:
        rows = demo.run(plan, lambda *so_far: live.update(table(*so_far), refresh=True))
    if plan.report:
        from obud.tools.report import join, output  # Here, since DuckDB is slow to load.

        records = [plan.report / name for name in plan.policies()]
        page = output.write(join.join(records, None, warn, lambda _: None), plan.report)
        warn(f"the report is {page}; replay it with 'obud view --replay {plan.report}'")
    if as_json:
        click.echo(json.dumps({"vehicles": rows}))
    else:
        Console().print(table(rows, plan.seconds))

"""On SIGHUP, takes over the settings that can change while running, and reads the files again."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from obud.base import logs
from obud.base.errors import ObudError
from obud.base.logs import log
from obud.base.loop import off_loop
from obud.daemon.monitoring.health import Problem
from obud.daemon.node import Node
from obud.daemon.position.own import open_source
from obud.daemon.verifier import Throttle
from obud.settings.table import RELOADABLE, Settings


async def reload_when(asked: asyncio.Event, node: Node, load: Callable[[], Settings]) -> None:
    while await asked.wait():
        asked.clear()
        try:
            await _take_over(node, await off_loop(load))
        except ObudError as error:
            node.health.report(Problem.RELOAD, f"{error}; keeping the old settings", again=True)


async def _take_over(node: Node, wanted: Settings) -> None:
    source = await off_loop(partial(open_source, wanted, node.health, on_air=True))
    changed = {name for name, value in vars(wanted).items() if value != vars(node.settings)[name]}
    if wanted.track or changed & {"position", "gpsd", "track"}:
        node.own.switch_to(source)
    if "beacon_hz" in changed:
        node.beaconer.schedule.set_rate(wanted.beacon_hz)
    node.pump.verifier.throttle = Throttle(wanted.verify_ms / 1000)
    node.settings = replace(node.settings, **{name: getattr(wanted, name) for name in RELOADABLE})
    node.renewals.watch.touch()
    node.revocations.watch.touch()
    left = ", ".join(sorted(changed - RELOADABLE))
    node.health.set(Problem.RELOAD, left and f"a change to {left} takes a restart")
    logs.configure(wanted.log_level, wanted.log_format)
    log.info("reloaded")

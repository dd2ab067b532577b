"""The daemon as a process: start, signals and stop."""

import asyncio
import signal
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from obud.base import logs
from obud.base.logs import log
from obud.base.loop import run_until_signal
from obud.base.text import printable
from obud.base.units import SECOND
from obud.daemon import gc_schedule
from obud.daemon.housekeeping import keep_house
from obud.daemon.metrics import MetricsServer
from obud.daemon.monitoring.health import Problem
from obud.daemon.node import Node
from obud.daemon.radio.capture import Capture
from obud.daemon.reloading import reload_when
from obud.daemon.requests import answer
from obud.linux import systemd
from obud.pki.credentials import PSEUDONYMS_FILE
from obud.protocol.constants import SLOT
from obud.settings.table import Settings

RETRY_S = 1
Task = Callable[[], Awaitable[None]]


def run(load: Callable[[], Settings]) -> None:
    """Run the daemon until it is stopped.

    `load` gives the settings: at the start, and again on SIGHUP.
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is something to reload.
    settings = load()
    with logs.configured(settings.log_level, settings.log_format):
        run_until_signal(_serve(settings, load))
        log.info("stopped")


async def _serve(settings: Settings, load: Callable[[], Settings]) -> None:
    with ExitStack() as cleanup:
        node, asked, loop = Node(settings, cleanup), asyncio.Event(), asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, asked.set)
        loop.set_exception_handler(lambda _, context: _on_error(node, context))
        await (metrics := MetricsServer(node)).listen()
        if settings.control:
            cleanup.callback(node.control.close)
            path, group = settings.control, settings.control_group
            await node.control.start(path, partial(answer, node), group)
        if file := settings.capture:  # Last, so that a failed start sets no capture aside.
            node.pump.capture = Capture(file, round(settings.capture_mb * 1e6), settings)
            cleanup.callback(node.pump.capture.close)
        _announce(settings)
        cleanup.callback(systemd.notify, "STOPPING=1")
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(_send_beacons(node))
            for side in _sides(node, metrics.run, partial(reload_when, asked, node, load)):
                tasks.create_task(_despite_bugs(node, side))


def _announce(settings: Settings) -> None:
    radio = f"{settings.group}:{settings.port} on {settings.interface}"
    log.info("started", policy=settings.policy, radio=radio, metrics=str(settings.metrics or "off"))
    keys = settings.credentials / PSEUDONYMS_FILE
    with suppress(OSError):
        if keys.stat().st_mode & 0o077:
            log.warning("others can read the private keys; run chmod 600 on them", file=str(keys))
    systemd.notify("READY=1")


async def _send_beacons(node: Node) -> None:
    while not node.time.is_set:
        await asyncio.sleep(SLOT / SECOND)
    await asyncio.gather(node.beaconer.leases.run(), node.beaconer.run())


def _sides(node: Node, *more: Task) -> list[Task]:
    def summary() -> str:
        neighbors = f"{node.receiver.snapshot().neighbors} neighbors"
        return printable("; ".join([neighbors, *node.health.problems.values()]))

    sides: list[Task] = [partial(systemd.feed_watchdog, summary), partial(keep_house, node)]
    sides += [node.own.run, node.renewals.run, node.revocations.run, node.horizon.run]
    sides += [node.revocations.listen_to_sync, node.evidence.run, node.evidence.count_files]
    sides += [node.alerting.run, *([node.bus.run] if node.bus else [])]
    return [*more, *sides, partial(gc_schedule.collect, node.right_of_way)]


async def _despite_bugs(node: Node, side: Task) -> None:
    """Nothing on the side may stop our beacons, so what fails is started again."""
    while True:
        try:
            return await side()
        except Exception as error:
            _note_bug(node, error, "a task failed")
            await asyncio.sleep(RETRY_S)


def _on_error(node: Node, context: dict[str, Any]) -> None:
    error = context.get("exception")
    if error is None or isinstance(error, OSError):
        log.error(context["message"], exc_info=error)
    else:
        _note_bug(node, error, context["message"])


def _note_bug(node: Node, error: BaseException, what: str) -> None:
    log.error(what, exc_info=error)
    node.health.report(Problem.INTERNAL, f"a fault in obud: {error!r:.200}; please report it")

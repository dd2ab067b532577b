"""The daemon as a process: start, signals and stop."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from obud.base import logs
from obud.base.errors import ObudError
from obud.base.logs import log
from obud.base.loop import off_loop, run_until_signal
from obud.daemon import systemd
from obud.daemon.monitoring.health import Problem
from obud.daemon.node import Node
from obud.daemon.position.own import open_source
from obud.pki.credentials import PSEUDONYMS_FILE
from obud.settings.table import Settings


def run(load: Callable[[], Settings]) -> None:
    """`load` gives the settings: at the start, and again on SIGHUP."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is something to reload.
    settings = load()
    logs.configure(settings.log_level, settings.log_format)
    try:
        run_until_signal(_serve(settings, load))
        log.info("stopped")
    finally:
        logs.sink.flush()


async def _reload(node: Node, load: Callable[[], Settings], asked: asyncio.Event) -> None:
    while await asked.wait():
        asked.clear()
        try:
            settings = await off_loop(load)
            source = await off_loop(partial(open_source, settings, node.health, on_air=True))
            node.reload(settings, source)
        except ObudError as error:
            node.health.report(Problem.RELOAD, f"{error}; keeping the old settings", again=True)
        else:
            logs.configure(settings.log_level, settings.log_format)
            log.info("reloaded")


def _on_error(node: Node, context: dict[str, Any]) -> None:
    error = context.get("exception")
    if error is None or isinstance(error, OSError):
        log.error(context["message"], exc_info=error)
    else:
        node.note_bug(error, context["message"])


async def _serve(settings: Settings, load: Callable[[], Settings]) -> None:
    with ExitStack() as cleanup:
        node, asked = Node(settings, cleanup), asyncio.Event()
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, asked.set)
        loop.set_exception_handler(lambda _, context: _on_error(node, context))
        await node.listen()
        log.info(
            "started",
            policy=settings.policy,
            radio=f"{settings.group}:{settings.port} on {settings.interface}",
            metrics=str(settings.metrics or "off"),
        )
        keys = settings.credentials / PSEUDONYMS_FILE
        with suppress(OSError):
            if keys.stat().st_mode & 0o077:
                log.warning(
                    "others can read the private keys; run chmod 600 on them", file=str(keys)
                )
        systemd.notify("READY=1")
        cleanup.callback(systemd.notify, "STOPPING=1")
        await node.run(
            partial(systemd.feed_watchdog, node.summary), partial(_reload, node, load, asked)
        )

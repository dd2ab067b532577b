"""The daemon as a process: start, signals and stop."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from typing import Any

import uvloop

from obud.daemon import logs, systemd
from obud.daemon.health import Problem
from obud.daemon.logs import log
from obud.daemon.node import Node
from obud.daemon.settings import Settings
from obud.errors import ObudError
from obud.pki.credentials import PSEUDONYMS_FILE
from obud.text import printable


def run_until_signal(main: Coroutine[Any, Any, None]) -> None:
    """SIGTERM, Ctrl-C and a hang-up cancel `main`, and count as success."""

    async def guarded() -> None:
        task = asyncio.create_task(main)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    uvloop.run(guarded())


def run(load: Callable[[], Settings]) -> None:
    """`load` gives the settings: at the start, and again on SIGHUP."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is something to reload.
    settings = load()
    logs.configure(settings.log_level, settings.log_format)
    run_until_signal(_serve(settings, load))
    log.info("stopped")


def _reload(node: Node, load: Callable[[], Settings]) -> None:
    try:
        node.reload(settings := load())
    except ObudError as error:
        node.health.report(Problem.RELOAD, f"{error}; keeping the old settings", again=True)
    else:
        logs.configure(settings.log_level, settings.log_format)
        log.info("reloaded")


async def _serve(settings: Settings, load: Callable[[], Settings]) -> None:
    asyncio.get_running_loop().set_exception_handler(
        lambda _, context: log.error(context["message"], exc_info=context.get("exception"))
    )
    with ExitStack() as cleanup:
        node = Node(settings, cleanup)
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, _reload, node, load)
        await node.listen()
        log.info(
            "started",
            policy=settings.policy,
            radio=f"{settings.group}:{settings.port} on {settings.interface}",
            metrics=str(settings.metrics or "off"),
        )
        keys = settings.credentials / PSEUDONYMS_FILE
        if keys.stat().st_mode & 0o077:
            log.warning("others can read the private keys; run chmod 600 on them", file=str(keys))
        systemd.notify("READY=1")
        cleanup.callback(systemd.notify, "STOPPING=1")
        await asyncio.gather(node.run(), systemd.feed_watchdog(lambda: _summary(node)))


def _summary(node: Node) -> str:
    return printable(
        "; ".join([f"{node.neighbor_count()} neighbors", *node.health.problems.values()])
    )

"""Tells systemd that we are ready, alive and stopping. Without systemd, it does nothing."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, suppress(OSError):
            sock.setblocking(False)
            sock.sendto(message.encode(), f"\0{address[1:]}" if address[0] == "@" else address)


async def feed_watchdog(status: Callable[[], str]) -> None:
    """Keep telling systemd that we are alive.

    This runs on the loop, so a stuck loop gets us restarted.
    """
    period = os.environ.get("WATCHDOG_USEC", "")
    pause_s = min(int(period) / 3e6, 2) if period.isdecimal() and int(period) else 2
    while "NOTIFY_SOCKET" in os.environ:
        notify(f"WATCHDOG=1\nSTATUS={status()}")
        await asyncio.sleep(pause_s)

"""A scenario in containers: the lab's, one for each daemon, and one that publishes the console.

They meet on Unix sockets in a shared volume. Each of the others holds a connection to the lab, and
ends when that does, however the lab has ended. The lab itself is only on the internal network.
"""

import asyncio
import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from obud.base.errors import ObudError, SettingsError
from obud.base.http import listen
from obud.base.loop import TaskPool, run_until_signal
from obud.base.parsers import Endpoint
from obud.lab.rig import START_TIMEOUT_S, Child, Rig, await_start
from obud.lab.scenario.daemons import Daemons
from obud.lab.scenario.plan import Scenario
from obud.linux import unix_sockets

SHARED = Path("/run/lab")
DESK, CONSOLE = SHARED / "desk", SHARED / "console"
METRICS = Endpoint("0.0.0.0", 9747)
PUBLISHED = Endpoint("0.0.0.0", 8748)
"""Compose publishes it on the host's loopback alone."""
INTERFACE = "eth0"
MAX_VISITORS = 32
_CAR, _WINDOW = b"c", b"w"


class ContainerRig(Rig):
    """Has a waiting container run each command."""

    def __init__(self, cars: list[socket.socket], *terms: Any) -> None:
        super().__init__(*terms)
        self._cars = cars

    def start(self, name: str, *command: object, stdin: int = subprocess.DEVNULL) -> Child:
        order = {
            "command": [*map(str, command), "--metrics", str(METRICS)],
            "environment": self.environment(),
            "log": str(self.folder / f"{name}.log"),
        }
        with self._cars.pop() as car:
            car.sendall(json.dumps(order).encode() + b"\n")
            # This child stands for the container. Each of the two ends when the other does.
            return super().start(name, "cat", stdin=car.fileno())


class Containers(ExitStack):
    """The lab's end. It waits until so many cars have reported, and the console's window."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._cars: list[socket.socket] = []
        self.for_console = [self._listener(CONSOLE)]
        self.for_prometheus = listen(METRICS, "port")
        desk = self._listener(DESK)
        desk.settimeout(START_TIMEOUT_S)
        for _ in range(count + 1):
            try:
                other = self.enter_context(desk.accept()[0])
            except TimeoutError:
                raise ObudError("the other containers have not reported; see their logs") from None
            self._cars += [other] * (other.recv(1) == _CAR)

    def _listener(self, path: Path) -> socket.socket:
        listener = self.enter_context(unix_sockets.bind(path, "volume", None))
        self.callback(path.unlink, missing_ok=True)
        listener.listen(128)
        return listener

    def daemons(self, scenario: Scenario) -> Daemons:
        if (count := len(scenario.members)) > len(self._cars):
            raise SettingsError(f"the scenario has {count} daemons; set CARS={count}")
        while len(self._cars) > count:
            self._cars.pop().close()
        return Daemons(scenario, partial(ContainerRig, self._cars), INTERFACE)


def _report(kind: bytes) -> socket.socket:
    def connected() -> socket.socket | None:
        lab = socket.socket(socket.AF_UNIX)
        if lab.connect_ex(str(DESK)):
            lab.close()
            return None
        lab.sendall(kind)
        return lab

    return await_start(connected, "the lab has not started")


def _end_with(lab: socket.socket) -> None:
    """Exit when the lab does.

    This is the container's first process, so all others in it end too.
    """

    def wait() -> None:
        with suppress(OSError):
            lab.recv(1)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()


def car() -> None:
    """Run the one command that the lab gives, if it gives one."""
    lab = _report(_CAR)
    if line := lab.makefile("rb").readline():
        order = json.loads(line)
        with open(order["log"], "ab") as log:
            daemon = subprocess.Popen(
                order["command"], stdout=log, stderr=log, env=order["environment"]
            )
        _end_with(lab)
        sys.exit(daemon.wait())


def window() -> None:
    """Pass each connection to the published port on to the console's socket."""
    _end_with(_report(_WINDOW))
    visitors = TaskPool(MAX_VISITORS)

    async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError), closing(writer):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()

    async def visit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError), closing(writer):
            visitors.add(asyncio.current_task(), "")  # type: ignore[arg-type]
            answers, questions = await asyncio.open_unix_connection(CONSOLE)
            await asyncio.gather(copy(reader, questions), copy(answers, writer))

    async def serve() -> None:
        await (await asyncio.start_server(visit, *PUBLISHED)).serve_forever()

    run_until_signal(serve())

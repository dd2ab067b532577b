"""Stations for applications: each is a daemon, a mosquitto on loopback, and a bridge between."""

import shutil
import socket
from typing import NamedTuple

from obud.base.errors import ObudError
from obud.lab.rig import Child, Rig


class Station(NamedTuple):
    """A daemon and its bridge, with the port of its broker."""

    daemon: Child
    bridge: Child
    port: int

    def is_ready(self) -> bool:
        """Its bridge has reached both the daemon and the broker."""
        self.bridge.check_alive()
        return self.bridge.log.read_text().count('"event": "connected"') >= 2


def program(name: str) -> str:
    if found := shutil.which(name) or shutil.which(name, path="/usr/sbin"):
        return found
    raise ObudError(f"this needs {name}; on Debian, install mosquitto and mosquitto-clients")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def start(
    rig: Rig, name: str, port: int, daemon_flags: list[object], bridge_flags: list[object]
) -> Station:
    rig.start(f"{name}-broker", program("mosquitto"), "-p", port)  # It stays on loopback.
    daemon = rig.vehicle(name, *daemon_flags)
    where = ("--control", daemon.control, "--mqtt", f"127.0.0.1:{port}", "--log-format", "json")
    return Station(daemon, rig.spawn(f"{name}-bridge", "bridge", *where, *bridge_flags), port)

"""Stations for applications: each is a daemon, a mosquitto on loopback, and a bridge between."""

import shutil
import socket
from typing import NamedTuple

from obud.base.errors import ObudError
from obud.base.http import listen
from obud.base.parsers import Endpoint
from obud.lab.rig import Child, Rig

LOOPBACK = "127.0.0.1"


class Station(NamedTuple):
    """A daemon and its bridge, with the address of its broker."""

    daemon: Child
    bridge: Child
    broker: Endpoint

    def is_ready(self) -> bool:
        """Whether its bridge has reached both the daemon and the broker."""
        self.bridge.check_alive()
        return self.bridge.log.read_text().count('"event": "connected"') >= 2


def program(name: str) -> str:
    if found := shutil.which(name) or shutil.which(name, path="/usr/sbin"):
        return found
    raise ObudError(f"this needs {name}; on Debian, install mosquitto and mosquitto-clients")


def free_address() -> Endpoint:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return Endpoint(*probe.getsockname())


def require_free(broker: Endpoint) -> None:
    """Raise if the broker's port is taken.

    Otherwise mosquitto would make do with IPv6, and the bridge would talk to another's broker.
    """
    for probe in listen(broker, "--mqtt-port"):
        probe.close()


def start(
    rig: Rig, name: str, broker: Endpoint, daemon_flags: list[object], bridge_flags: list[object]
) -> Station:
    # As root it would otherwise change its user, and Linux would then forget to end it with us.
    config, lines = rig.folder / f"{name}-broker.conf", ["user root", "allow_anonymous true"]
    if broker.host == LOOPBACK:
        flags: list[object] = ["-p", broker.port]  # That takes IPv6's loopback too.
    else:
        flags, lines = [], [*lines, f"listener {broker.port} {broker.host}"]
    config.write_text("\n".join([*lines, ""]))
    rig.start(f"{name}-broker", program("mosquitto"), "-c", config, *flags)
    daemon = rig.vehicle(name, *daemon_flags)
    where = ("--control", daemon.control, "--mqtt", broker, "--log-format", "json")
    return Station(daemon, rig.spawn(f"{name}-bridge", "bridge", *where, *bridge_flags), broker)

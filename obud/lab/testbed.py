"""The entry point of the testbed's containers: `authority`, `vehicle` or `attacker [FLAG...]`.

Under a scenario they are `car` and `window`, which `scenario/containers.py` explains.

The authority is not on the radio's network. It serves on a Unix socket in a shared volume. On
another it plays the operator, and hands each newcomer a token under a name that it picks itself.
"""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from obud.authority.issuer import Authority
from obud.authority.schema import Registered
from obud.authority.service.registrar import Registrar
from obud.base import clock, logs
from obud.base.errors import ObudError
from obud.base.parsers import Endpoint
from obud.fleet.joining import join
from obud.fleet.session import Unreachable
from obud.fleet.sync import Sync
from obud.lab import ORIGIN
from obud.lab.attacks import INSIDERS
from obud.lab.scenario import containers
from obud.linux import unix_sockets
from obud.pki.credentials import KEY_FILE, PUBLIC_KEY, PUBLIC_KEY_FILE, Credentials
from obud.pki.membership import MEMBERSHIP_FILE, Membership
from obud.pki.messages import Refusal, Token
from obud.protocol.wire.status import displaced

DATA = Path("/data")
DESK = Path("/run/enroll")
CREDENTIALS = DATA / "credentials"
METRICS = Endpoint("0.0.0.0", 9748)
MAX_VEHICLES = 5000
SPACING_M = 25
SYNC_EVERY_S = 3
PATIENCE_S = 300

_tell = partial(print, flush=True)


def _listener(name: str) -> socket.socket:
    listener = unix_sockets.bind(DESK / name, "volume", None)
    listener.listen(128)
    return listener


def authority() -> None:
    from obud.authority.service.server import (  # Only this container needs the extra.
        Service,
        listeners,
    )

    folder = DATA / "authority"
    issuer = Authority(folder) if (folder / KEY_FILE).exists() else Authority.create(folder)
    PUBLIC_KEY.write(DESK / PUBLIC_KEY_FILE, issuer.public_key, replace=True)
    serving = Service(Registrar(issuer, hours=168, lifetime=300, auto_revoke=True))
    sockets = [_listener("service")], listeners(METRICS, "port")
    threading.Thread(target=_hand_out_tokens, args=(issuer,), daemon=True).start()
    with logs.configured("info", "auto"):
        serving.run(*sockets)


def _hand_out_tokens(issuer: Authority) -> None:
    taken = [name.removeprefix("car-") for name in issuer.records.names()]
    first = max((int(each) for each in taken if each.isdecimal()), default=0) + 1
    with _listener("socket") as desk:
        for number in range(first, MAX_VEHICLES + 1):
            client, _ = desk.accept()
            with client, suppress(OSError):
                name = f"car-{number}"
                issuer.records.save(Registered(name))  # Taken, even if we restart before it joins.
                [token] = issuer.invitations.invite([name], issuer.time.verdict(clock.now()), 1)
                client.sendall(str(token).encode())
    _tell(f"{MAX_VEHICLES} vehicles have joined; start afresh with 'down --volumes'")


def _join() -> str:
    """Returns the vehicle's name. It keeps that of an earlier start, under the same authority."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            if not _is_member():
                for old in CREDENTIALS.glob("*.*"):  # Another authority's, or from before joining.
                    old.unlink()
                with socket.socket(socket.AF_UNIX) as desk:
                    desk.connect(str(DESK / "socket"))
                    desk.settimeout(PATIENCE_S)
                    token = Token.parse(desk.makefile().read(1024))
                join(f"unix:{DESK / 'service'}", token, CREDENTIALS, _tell)
            with suppress(Unreachable, Refusal):  # What it holds may do.
                Sync(CREDENTIALS, CREDENTIALS, _tell).once()
            return Credentials.load(CREDENTIALS).name
        except (OSError, ObudError) as error:
            if time.monotonic() > deadline:
                raise ObudError(f"cannot join: {error}") from error
            time.sleep(0.5)


def _is_member() -> bool:
    path = CREDENTIALS / MEMBERSHIP_FILE
    ours: bytes = PUBLIC_KEY.read(DESK / PUBLIC_KEY_FILE)
    return path.exists() and Membership.read(path).authority == ours


def vehicle() -> None:
    name, group = _join(), os.environ.get("TESTBED_GROUP", "vehicle")
    lat, lon = displaced(ORIGIN, SPACING_M * int(name.removeprefix("car-")), 0)
    os.environ.setdefault("OBUD_LABELS", f"vehicle={name},group={group}")
    os.environ.setdefault("OBUD_POSITION", f"{lat:.7f},{lon:.7f}")
    subprocess.Popen(["obud", "sync", f"--credentials={CREDENTIALS}", f"--every={SYNC_EVERY_S}"])
    os.execvp("obud", ["obud", "run"])


def attacker(*flags: str) -> None:
    """An outsider has nothing, and learns the issuer from the air."""
    if any(f"--attack={name}" in flags for name in INSIDERS):
        _join()
        flags += ("--credentials", str(CREDENTIALS))
    os.execvp("obud", ["obud", "flood", *flags])


if __name__ == "__main__":
    # As a container's first process, it would otherwise ignore SIGTERM.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        if sys.argv[1] == "attacker":
            attacker(*sys.argv[2:])
        parts = authority, vehicle, containers.car, containers.window
        {each.__name__: each for each in parts}[sys.argv[1]]()
    except ObudError as error:
        sys.exit(f"obud: {error}")

"""The entry point of the testbed's containers: `authority`, `vehicle` or `attacker [FLAG...]`.

The authority has no network. It answers on a Unix socket in a shared volume, and picks each name
itself, so no container can ask for another's keys.
"""

import os
import signal
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from obud.daemon import clock
from obud.errors import ObudError
from obud.lab import ORIGIN
from obud.lab.attacks.insiders import INSIDERS
from obud.pki import store
from obud.pki.authority import KEY_FILE, Authority
from obud.pki.credentials import PSEUDONYMS, PUBLIC_KEY, PUBLIC_KEY_FILE, Credentials
from obud.protocol.constants import SECOND
from obud.protocol.wire.status import displaced

DATA = Path("/data")
DESK = Path("/run/enroll")
CREDENTIALS = DATA / "credentials"
HOURS = 72
MAX_VEHICLES = 5000
SPACING_M = 25
PATIENCE_S = 300


def authority() -> None:
    folder = DATA / "authority"
    issuer = Authority(folder) if (folder / KEY_FILE).exists() else Authority.create(folder)
    PUBLIC_KEY.write(DESK / PUBLIC_KEY_FILE, issuer.public_key, replace=True)
    (DESK / "socket").unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX) as desk:
        desk.bind(str(DESK / "socket"))
        desk.listen(128)
        for number in range(len(list(issuer.vehicles())) + 1, MAX_VEHICLES + 1):
            client, _ = desk.accept()
            with client, TemporaryDirectory(dir=DATA) as out, suppress(OSError):
                client.settimeout(10)
                issued = issuer.enroll(f"car-{number}", Path(out), clock.now(), HOURS, 300)
                client.sendall(PSEUDONYMS.encode(issued.stored()))
                print(f"enrolled {issued.name}", flush=True)
    raise ObudError(f"{MAX_VEHICLES} vehicles are enrolled; start afresh with 'down --volumes'")


def _enroll() -> Credentials:
    """Keeps the credentials of an earlier start, while they are good."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        with suppress(ObudError):
            held = Credentials.load(CREDENTIALS)
            if held.authority == _public_key() and held.not_after > clock.now() + 3600 * SECOND:
                return held
        try:
            with socket.socket(socket.AF_UNIX) as desk:
                desk.connect(str(DESK / "socket"))
                desk.settimeout(PATIENCE_S)
                reply = desk.makefile("rb").read(store.MAX_FILE)
            issued = Credentials.checked(PSEUDONYMS.decode(reply, DESK), _public_key(), DESK)
        except (OSError, ObudError) as error:
            if time.monotonic() > deadline:
                raise ObudError(f"the authority does not answer: {error}") from error
            time.sleep(0.5)
        else:
            issued.save(CREDENTIALS, replace=True)
            return issued


def _public_key() -> bytes:
    key: bytes = PUBLIC_KEY.read(DESK / PUBLIC_KEY_FILE)
    return key


def vehicle() -> None:
    number = int(_enroll().name.removeprefix("car-"))
    lat, lon = displaced(ORIGIN, SPACING_M * number, 0)
    os.environ.setdefault("OBUD_POSITION", f"{lat:.7f},{lon:.7f}")
    os.execvp("obud", ["obud", "run"])


def attacker(*flags: str) -> None:
    """An outsider has nothing, and learns the issuer from the air."""
    if any(f"--attack={name}" in flags for name in INSIDERS):
        _enroll()
        flags += ("--credentials", str(CREDENTIALS))
    os.execvp("obud", ["obud", "flood", *flags])


if __name__ == "__main__":
    # As a container's first process, it would otherwise ignore SIGTERM.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        if sys.argv[1] == "attacker":
            attacker(*sys.argv[2:])
        {"authority": authority, "vehicle": vehicle}[sys.argv[1]]()
    except ObudError as error:
        sys.exit(f"obud: {error}")

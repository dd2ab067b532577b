"""How `obud sync` tells the daemon what it cannot write to the disk.

The daemon listens on an abstract Unix socket, which takes no room on any disk. Its name follows
from the credentials folder. A connection carries one message: the fault, if any, and a list.
"""

import os
import socket
import struct
from contextlib import suppress
from pathlib import Path

import cbor2

from obud.pki import shapes, store
from obud.pki.revocation import RevocationList

PATIENCE_S = 2
MAX_FAULT = 500
_PEER = struct.Struct("3i")


def _address(folder: Path) -> str:
    status = folder.stat()
    return f"\0obud-handover-{status.st_dev:x}-{status.st_ino:x}"


def send(folder: Path, fault: str, found: RevocationList | None) -> None:
    """Hand a fault and a list to the daemon, if one listens."""
    with socket.socket(socket.AF_UNIX) as sock, suppress(OSError):
        sock.settimeout(PATIENCE_S)
        sock.connect(_address(folder))
        fault = fault[:MAX_FAULT].encode(errors="replace").decode()
        sock.sendall(cbor2.dumps([fault, found.encode() if found else b""]))


def listen(folder: Path) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    try:
        sock.bind(_address(folder))
        sock.listen(4)
    except OSError:
        sock.close()
        raise
    return sock


def receive(
    sock: socket.socket, folder: Path, authority: bytes
) -> tuple[str, RevocationList | None]:
    """Read what `send` has sent. This blocks, and raises OSError, ValueError or StoreError."""
    _, user, _ = _PEER.unpack(sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER.size))
    if user not in (0, os.geteuid(), folder.stat().st_uid):  # Any user can connect.
        raise PermissionError
    sock.settimeout(PATIENCE_S)
    data = bytearray()
    while len(data) <= store.MAX_FILE and (more := sock.recv(1 << 16)):
        data += more
    fault, encoded = shapes.loads(bytes(data), (str, bytes))
    found = RevocationList.decode(encoded, "sync's list") if encoded else None
    if found:
        found.verify(authority, "sync's list")
    return fault[:MAX_FAULT], found

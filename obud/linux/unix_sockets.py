"""Unix sockets that only their owner, and perhaps a group, may use."""

import os
import socket
from contextlib import suppress
from pathlib import Path

from obud.base.errors import ObudError, SettingsError


def bind(path: Path, flag: str, group: int | None, kind: int = socket.SOCK_STREAM) -> socket.socket:
    """Bind a socket, in place of one that a dead program has left.

    `flag` is the option that named it.
    """
    sock = socket.socket(socket.AF_UNIX, kind)
    try:
        if path.is_socket():
            with socket.socket(socket.AF_UNIX, kind) as probe, suppress(ConnectionRefusedError):
                probe.setblocking(False)
                probe.connect(str(path))
                raise OSError("another daemon is listening there")
            path.unlink()
        elif path.exists():
            raise OSError("something else has that name")
        os.fchmod(sock.fileno(), 0o600)  # On Linux, bind gives the file the socket's mode.
        sock.bind(str(path))
    except OSError as error:
        sock.close()
        cause = error.strerror or error
        raise ObudError(f"cannot listen on {path}: {cause}; choose another {flag}") from error
    try:
        if group is not None:
            if path.stat().st_gid != group:  # The service's sandbox forbids even a needless chown.
                os.chown(path, -1, group)
            path.chmod(0o660)
    except OSError as error:
        path.unlink()
        fault = f"cannot give {path} to {flag}-group: {error.strerror}"
        raise SettingsError(f"{fault}; add the daemon's user to that group") from error
    return sock

"""One connection to the daemon's control socket, speaking raw JSON objects."""

import json
import socket
from collections.abc import Iterator
from os import PathLike, fspath
from typing import Any, Self

from obud.errors import ObudError


class DaemonError(ObudError):
    """The daemon cannot be reached, went away or refused a request."""


class Connection:
    def __init__(self, path: str | PathLike[str], timeout_s: float = 5) -> None:
        self._path = fspath(path)
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(timeout_s)
        try:
            self.socket.connect(self._path)
        except OSError as error:
            self.socket.close()
            fix = (
                "run as the daemon's user"
                if isinstance(error, PermissionError)
                else "start 'obud run' with that --control"
            )
            cause = error.strerror or error
            raise DaemonError(f"cannot reach the daemon at {self._path}: {cause}; {fix}") from error
        self._lines = self.socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._lines.close()
        self.socket.close()

    def read(self) -> dict[str, Any]:
        try:
            line = self._lines.readline()
            if not line.endswith(b"\n"):
                raise DaemonError(f"the daemon at {self._path} closed the connection")
            message: dict[str, Any] = json.loads(line)
        except (OSError, ValueError) as error:
            raise DaemonError(f"no answer from the daemon at {self._path}: {error}") from error
        return message

    def request(self, op: str, **arguments: object) -> dict[str, Any]:
        try:
            self.socket.sendall(json.dumps({"op": op, **arguments}).encode() + b"\n")
        except BrokenPipeError:
            pass  # If the daemon turned us away, its reason is waiting to be read.
        except OSError as error:
            raise DaemonError(f"lost the daemon at {self._path}: {error}") from error
        reply = self.read()
        if not reply.pop("ok", False):
            raise DaemonError(reply.get("error", "the daemon's answer makes no sense"))
        return reply

    def follow(
        self, sent: bool = False, timeout_s: float | None = None
    ) -> Iterator[dict[str, Any]]:
        """Turn this connection into a stream of events, from this moment on."""
        self.request("follow", sent=sent)
        self.socket.settimeout(timeout_s)
        return iter(self.read, None)

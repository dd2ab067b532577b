"""One connection to the daemon's control socket, speaking raw JSON objects."""

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike, fspath
from typing import Any, Self, cast

from obud.api.messages import AnyEvent, StatusReply, line_of
from obud.base.errors import ObudError

TIMEOUT_S = 5


class DaemonError(ObudError):
    """The daemon cannot be reached, went away or refused a request."""


class RefusedError(DaemonError):
    """The daemon is there, and has said no."""


def dial(path: str, timeout_s: float = TIMEOUT_S) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    sock.settimeout(timeout_s)
    try:
        sock.connect(path)
    except OSError as error:
        sock.close()
        fix = (
            "run as the daemon's user, or join its --control-group"
            if isinstance(error, PermissionError)
            else "start 'obud run' with that --control"
        )
        cause = error.strerror or error
        raise DaemonError(f"cannot reach the daemon at {path}: {cause}; {fix}") from error
    return sock


@contextmanager
def talking_to(path: str, op: str = "") -> Iterator[None]:
    """Turn the socket's errors into DaemonError. `op` names the request whose reply is awaited."""
    try:
        yield
    except (OSError, ValueError) as error:
        cause = str(error) or "timed out"
        if isinstance(error, TimeoutError) and op in ("set", "send"):
            cause += "; it may still carry out this request"
        raise DaemonError(f"no answer from the daemon at {path}: {cause}") from error


def message_in(line: bytes, path: str) -> dict[str, Any]:
    if not line.endswith(b"\n"):
        raise DaemonError(f"the daemon at {path} closed the connection")
    message: dict[str, Any] = json.loads(line)
    return message


def granted(reply: dict[str, Any]) -> dict[str, Any]:
    if not reply.pop("ok", False):
        raise RefusedError(reply.get("error", "the daemon's answer makes no sense"))
    return reply


class Connection:
    """A blocking connection. Each method raises DaemonError.

    After a request that got no reply, the next one connects anew.
    """

    def __init__(self, path: str | PathLike[str], timeout_s: float = TIMEOUT_S) -> None:
        self._path, self._timeout_s = fspath(path), timeout_s
        self._connect()

    def _connect(self) -> None:
        self.socket = dial(self._path, self._timeout_s)
        self._lines, self._broken = self.socket.makefile("rb"), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._broken = False  # So that it stays closed.
        self._lines.close()
        self.socket.close()

    def read(self, op: str = "") -> dict[str, Any]:
        with talking_to(self._path, op):
            return message_in(self._lines.readline(), self._path)

    def request(self, op: str, **arguments: object) -> dict[str, Any]:
        if self._broken:
            self._connect()
        try:
            # If the daemon turned us away, its reason is waiting to be read.
            with talking_to(self._path, op), suppress(BrokenPipeError):
                self.socket.sendall(line_of({"op": op, **arguments}))
            reply = self.read(op)
        except BaseException:
            # Its reply may still come, and must not pass for the next one's.
            was_open = not self._lines.closed
            self.close()
            self._broken = was_open
            raise
        return granted(reply)

    def status(self) -> StatusReply:
        return cast(StatusReply, self.request("status"))

    def follow(
        self, sent: bool = False, timeout_s: float | None = None, unsent: bool = False
    ) -> Iterator[AnyEvent]:
        """Turn this connection into a stream of events, from this moment on."""
        self.request("follow", sent=sent, booked=True, unsent=unsent)
        self.socket.settimeout(timeout_s)
        return cast(Iterator[AnyEvent], iter(self.read, None))

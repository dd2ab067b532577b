"""Follows a daemon, across its restarts, and writes its events down as they are."""

import json
import socket
import time
from contextlib import suppress
from pathlib import Path

from obud.api.messages import line_of
from obud.base.logs import log
from obud.client.connection import Connection, DaemonError, RefusedError, dial, talking_to
from obud.tools.records.writer import Writer

WRITE_S = 1
READ_S = 0.05
RETRY_S = 0.3
_MISSED = b'{"event": "missed"'


def run(control: Path, out: Writer, fallback_name: str) -> None:
    said = False
    while True:
        try:
            with Connection(control) as daemon, dial(str(control)) as stream:
                said = False
                _follow(daemon, stream, str(control), out, fallback_name)
        except KeyboardInterrupt:
            with suppress(DaemonError), Connection(control, timeout_s=1) as daemon:
                daemon.request("set", recorder=None)
            raise
        except DaemonError as error:
            out.end()
            if not said:
                log.warning(f"{error}; retrying")
            said = True
            time.sleep(RETRY_S)


def _tell(daemon: Connection, out: Writer) -> None:
    """Tell the daemon our room and fault, so that its health shows them. A refusal is ignored."""
    with suppress(RefusedError):
        daemon.request("set", recorder={"room_bytes": out.room(), "fault": out.fault})


def _read(stream: socket.socket, into: bytearray, path: str) -> None:
    with talking_to(path), suppress(BlockingIOError):
        while data := stream.recv(1 << 20):
            into += data
        raise DaemonError(f"the daemon at {path} closed the connection")


def _follow(daemon: Connection, stream: socket.socket, path: str, out: Writer, name: str) -> None:
    """Record the daemon's events.

    Each write ends with its status, which shows that nothing before is missing.
    """
    with talking_to(path):
        stream.sendall(line_of({"op": "follow", "sent": True, "booked": True}))
        while stream.recv(1) not in (b"\n", b""):  # The reply, and no more.
            pass
        stream.setblocking(False)
    status, unwritten = daemon.status(), bytearray()
    name, since = status.get("vehicle", name), status["time"]
    out.write(line_of({"event": "status", **status}), name, since)
    if not out.fault:
        log.info("recording", vehicle=name)
    while True:
        _tell(daemon, out)
        ending, due = b"", time.monotonic() + WRITE_S
        try:
            while time.monotonic() < due:
                time.sleep(READ_S)
                _read(stream, unwritten, path)
            since, status = status["time"], daemon.status()
            ending = line_of({"event": "status", **status})
        finally:
            with suppress(DaemonError):
                _read(stream, unwritten, path)
            lines, _, rest = bytes(unwritten).rpartition(b"\n")
            unwritten[:] = rest
            if lines or ending:
                out.write(lines + b"\n" * bool(lines) + ending, name, since)
        if (at := lines.find(_MISSED)) >= 0:
            count = json.loads(lines[at:].partition(b"\n")[0])["count"]
            log.warning("the recorder was too slow, so events were missed", count=count)

import json
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from obud.api.messages import Json, line_of
from obud.base.errors import ObudError
from obud.client.connection import dial, granted
from obud.lab.rig import Child

MAX_UNANSWERED = 50
CHUNK = 1 << 20


class ControlLine:
    """A connection to a daemon, for its events and for requests. Nothing here waits.

    It is read now and then, since a wake-up for each event would cost as much as the crowd does.
    """

    def __init__(self, daemon: Child) -> None:
        self._daemon, self._socket = daemon, dial(str(daemon.control))
        self._socket.setblocking(False)
        self._unread = self._unsent = b""
        self._answers: deque[Callable[[Json], object] | None] = deque()
        self.ask("follow")

    def close(self) -> None:
        self._socket.close()

    def ask(self, op: str, answer: Callable[[Json], object] | None = None, **terms: object) -> None:
        """Send a request, unless the daemon lags. `answer` gets the reply during a later `read`."""
        if len(self._answers) < MAX_UNANSWERED:
            self._answers.append(answer)
            self._unsent += line_of({"op": op, **terms})
        with suppress(OSError):  # If it has gone, `read` says so.
            self._unsent = self._unsent[self._socket.send(self._unsent) :]

    def read(self) -> list[Json]:
        """The events that have come."""
        try:
            data = self._socket.recv(CHUNK)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        if not data:
            self._daemon.await_end()
            raise ObudError(f"{self._daemon.name} has closed its control socket")
        lines, _, self._unread = (self._unread + data).rpartition(b"\n")
        events = []
        for message in json.loads(b"[%b]" % lines.replace(b"\n", b",")):
            if "event" in message:
                events.append(message)
            elif answer := self._answers.popleft():
                answer(granted(message))
        return events

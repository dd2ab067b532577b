"""Structured logs on stderr: readable on a terminal, JSON otherwise, and bounded in rate.

Invariant: logging never waits and never fails. Lines that cannot be written are counted.
"""

import logging
import os
import queue
import select
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

from obud.base import clock
from obud.base.errors import cause_of
from obud.base.text import printable
from obud.base.token_bucket import TokenBucket

LINES_PER_S = 5
BURST = 100
MAX_WAITING = 256
STALL_S = 2
_STDERR = 2

log: FilteringBoundLogger = structlog.get_logger()


class Sink:
    """The log's output. It writes in a thread of its own."""

    def __init__(self) -> None:
        self._lines: queue.Queue[str] = queue.Queue(MAX_WAITING)
        self._writer: threading.Thread | None = None
        self._writing_since: float | None = None
        self._error: str | None = None
        self._refused = self._failed = 0

    @property
    def lost(self) -> int:
        return self._refused + self._failed

    def fault(self) -> str | None:
        since = self._writing_since
        stalled = since is not None and time.monotonic() - since > STALL_S
        cause = "its reader has stalled" if stalled else self._error
        return cause and f"the log cannot be written: {cause}"

    def msg(self, line: str) -> None:
        if self._writer is None:
            self._writer = threading.Thread(target=self._write, name="log", daemon=True)
            self._writer.start()
        try:
            self._lines.put_nowait(line)
        except queue.Full:
            self._refused += 1

    debug = info = warning = error = msg

    def _write(self) -> None:
        while True:
            data = self._lines.get().encode(errors="backslashreplace") + b"\n"
            self._writing_since = time.monotonic()
            try:
                while data:
                    select.select([], [_STDERR], [])  # Another program may have set O_NONBLOCK.
                    data = data[os.write(_STDERR, data) :]
                self._error = None
            except OSError as error:
                self._failed += 1
                self._error = cause_of(error)
            self._writing_since = None
            self._lines.task_done()

    def flush(self, patience_s: float = 1) -> None:
        deadline = time.monotonic() + patience_s
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.005)


sink = Sink()


class RateLimit:
    """Leaves out the lines that come too fast, and counts them in the next one."""

    def __init__(self) -> None:
        self._lines, self._suppressed = TokenBucket(LINES_PER_S, BURST / LINES_PER_S), 0

    def __call__(self, _logger: object, _level: str, event: EventDict) -> EventDict:
        if not self._lines.spend(1, clock.monotonic()):
            self._suppressed += 1
            raise structlog.DropEvent
        if self._suppressed:
            event["suppressed_lines"], self._suppressed = self._suppressed, 0
        return event


def _escape(_logger: object, _level: str, event: EventDict) -> EventDict:
    return {k: printable(v) if isinstance(v, str) else v for k, v in event.items()}


def configure(level: str, style: str) -> None:
    processors: list[Processor] = [
        RateLimit(),
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
    ]
    if style == "console" or (style == "auto" and os.isatty(_STDERR)):
        console = structlog.dev.ConsoleRenderer(
            colors=os.isatty(_STDERR), exception_formatter=structlog.dev.plain_traceback
        )
        processors += [_escape, console]
    else:
        processors += [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    logger = structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()])
    structlog.configure(processors, wrapper_class=logger, logger_factory=lambda *_: sink)


@contextmanager
def configured(level: str, style: str) -> Iterator[None]:
    """Set up the log of a long-running program, and write its last lines before that ends."""
    configure(level, style)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        sink.flush()

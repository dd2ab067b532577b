"""Runs the event loop until a signal comes, runs slow work off it, and bounds its tasks."""

import asyncio
import signal
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

import uvloop

T = TypeVar("T")


def run_until_signal(main: Coroutine[Any, Any, None]) -> None:
    """SIGTERM, Ctrl-C and a hang-up cancel `main`, and count as success."""

    async def guarded() -> None:
        task = asyncio.create_task(main)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    uvloop.run(guarded())


def _free_locals(error: BaseException | None) -> None:
    """A traceback holds all that was half read, and the loop would have to free it."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


async def off_loop(work: Callable[..., T], *arguments: object) -> T:
    """Do it in a thread that a stop does not wait for, since a disk may never answer."""
    result: Future[T] = Future()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work(*arguments))
            except Exception as error:
                _free_locals(error)
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)


class TaskPool:
    """Tasks that work for others: up to `most`, and up to `most_each` for one owner.

    A new task always gets in. To make room, the oldest task of the busiest owner is cancelled, so
    one owner locks nobody out.
    """

    def __init__(self, most: int, most_each: int | None = None) -> None:
        self._most, self._most_each = most, most_each or most
        self._owners: dict[asyncio.Task[Any], str] = {}

    def add(self, task: "asyncio.Task[Any]", owner: str) -> None:
        if task in self._owners:
            return
        if list(self._owners.values()).count(owner) >= self._most_each:
            self._cancel_oldest(owner)
        elif len(self._owners) >= self._most:
            self._cancel_oldest(Counter(self._owners.values()).most_common(1)[0][0])
        self._owners[task] = owner
        task.add_done_callback(self.discard)

    def discard(self, task: "asyncio.Task[Any]") -> None:
        self._owners.pop(task, None)
        task.remove_done_callback(self.discard)

    def _cancel_oldest(self, owner: str) -> None:
        oldest = next(task for task, its in self._owners.items() if its == owner)
        del self._owners[oldest]
        oldest.cancel()

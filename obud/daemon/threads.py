"""Slow work off the loop, in threads that a stop does not wait for: a disk may never answer."""

import asyncio
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def _free_locals(error: BaseException | None) -> None:
    """A traceback holds all that was half read, and the loop would have to free it."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


async def off_loop(work: Callable[..., T], *arguments: object) -> T:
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

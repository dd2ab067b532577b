"""What a command says as it goes: news on stdout; progress bars and warnings on stderr."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from obud.base.text import printable

LINE_EVERY_S = 15


def say(text: str) -> None:
    click.echo(printable(text))


def warn(text: str) -> None:
    click.echo(f"obud: {printable(text)}", err=True)


def _in_lines(label: str, total: float) -> Callable[[float], None]:
    told_at = time.monotonic()

    def tell(done: float) -> None:
        nonlocal told_at
        if time.monotonic() - told_at >= LINE_EVERY_S:
            told_at = time.monotonic()
            warn(f"{label.lower()}: {max(done, 0):.0f} of {total:.0f}")

    return tell


@contextmanager
def progress_bar(
    label: str, total: float, in_logs: bool = False
) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes how much is done.

    With `in_logs`, a file or a pipe gets a line now and then in the place of the bar.
    """
    from rich.console import Console  # Here, since it slows the start of small commands.
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _in_lines(label, total) if in_logs else lambda _: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, refresh_per_second=2) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=max(done, 0))

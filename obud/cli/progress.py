"""What a command says as it goes: news on stdout; progress bars and warnings on stderr."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from obud.base.text import printable


def say(text: str) -> None:
    click.echo(printable(text))


def warn(text: str) -> None:
    click.echo(f"obud: {printable(text)}", err=True)


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes how much is done."""
    from rich.console import Console  # Here, since it slows the start of small commands.
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda _: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, refresh_per_second=2) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=max(done, 0))

"""Opens a file that may or may not be compressed, whatever its name says."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path


@contextmanager
def open_plain_or_gzip(path: Path) -> Iterator[BufferedReader]:
    with path.open("rb") as file:
        packed = file.peek(2)[:2] == b"\x1f\x8b"
        yield BufferedReader(gzip.GzipFile(fileobj=file)) if packed else file

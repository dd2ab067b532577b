"""Opens a file that may or may not be compressed, whatever its name says."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path


@contextmanager
def open_plain_or_gzip(path: Path) -> Iterator[BufferedReader | gzip.GzipFile]:
    with path.open("rb") as file:
        packed = file.peek(2)[:2] == b"\x1f\x8b"
        # A buffer around it would lose its last fill where the file is cut off.
        yield gzip.GzipFile(fileobj=file) if packed else file

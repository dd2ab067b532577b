"""Unpacked text for the engine to read, in files that exist only in memory.

So no movement profile is left on a disk. The files are used again, since new memory is slow.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from obud.linux.process import file_in_memory

MOST_TEXTS = 100


class Texts:
    """Up to `MOST_TEXTS` such files, by their numbers."""

    def __init__(self) -> None:
        self._files: list[BinaryIO] = []

    def add(self, number: int, lines: Iterable[bytes]) -> None:
        """The last of the lines may be cut off."""
        if number == len(self._files):
            self._files.append(file_in_memory("the records' text"))
        self._files[number].writelines(lines)
        self._files[number].write(b"\n")

    def size(self) -> int:
        return sum(file.tell() for file in self._files)

    @contextmanager
    def paths(self) -> Iterator[list[str]]:
        """The paths of the files that have text. After the block, they are empty."""
        yield [f"/proc/self/fd/{file.fileno()}" for file in self._files if file.truncate()]
        for file in self._files:
            file.seek(0)

    def close(self) -> None:
        for file in self._files:
            file.close()

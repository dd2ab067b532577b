"""A stored file whose content outlasts a full disk."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from obud.pki import store

T = TypeVar("T")


class Held(Generic[T]):
    """One file's content. While the disk will not take a new one, that waits in memory."""

    def __init__(self, path: Path, read: Callable[[], T], write: Callable[[T], None]) -> None:
        self._path, self._read, self._write = path, read, write
        self._stamp: object = None
        self._value: T | None = None
        self.fault: store.StoreError | None = None
        """Why the content is not on the disk."""

    def has_changed(self) -> bool:
        """Whether another program has touched the file since we did."""
        return store.stamp_of(self._path) != self._stamp

    def get(self) -> T | None:
        """A file that is damaged counts as none, since its content can be had again."""
        if self.has_changed():
            stamp, value = store.stamp_of(self._path), None
            with suppress(store.StoreError):
                value = self._read()
            self._value, self._stamp, self.fault = value, stamp, None
        return self._value

    def put(self, value: T) -> None:
        self._value = value
        try:
            self._write(value)
            self.fault = None
        except store.StoreError as error:
            self.fault = error
        self._stamp = store.stamp_of(self._path)

    def retry(self) -> None:
        if self.fault and (value := self.get()) is not None:
            self.put(value)

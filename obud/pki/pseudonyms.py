from bisect import bisect_left
from collections.abc import Collection, Iterator
from itertools import pairwise

from obud.protocol.constants import PSEUDONYM_SIZE


class Pseudonyms(Collection[bytes]):
    """A set of pseudonyms, kept as a revocation list holds them: sorted, and end to end.

    To build, copy or free a `set` of a long list would hold up a daemon for longer than a slot.
    """

    def __init__(self, end_to_end: bytes = b"") -> None:
        self._bytes, self._starts = end_to_end, range(0, len(end_to_end), PSEUDONYM_SIZE)
        if any(earlier > later for earlier, later in pairwise(self)):
            self._bytes = b"".join(sorted(self))

    def _at(self, start: int) -> bytes:
        return self._bytes[start : start + PSEUDONYM_SIZE]

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[bytes]:
        return (self._at(start) for start in self._starts)

    def __contains__(self, pseudonym: object) -> bool:
        if not isinstance(pseudonym, bytes):
            return False
        place = bisect_left(self._starts, pseudonym, key=self._at)
        return place < len(self) and self._at(self._starts[place]) == pseudonym

    def without(self, other: "Pseudonyms") -> bytes:
        """Our pseudonyms that `other` lacks, end to end. It takes one pass over both."""
        lacking, theirs = bytearray(), iter(other)
        nearest = next(theirs, None)
        for ours in self:
            while nearest is not None and nearest < ours:
                nearest = next(theirs, None)
            if nearest != ours:
                lacking += ours
        return bytes(lacking)

"""A sender's TESLA key chain, stored as checkpoints."""

from typing import Final

from obud.protocol.constants import SLOT
from obud.protocol.wire import crypto

CHECKPOINT_EVERY: Final = 10


class KeyChain:
    """The keys of the slots from `first` to `last`, both start times."""

    def __init__(self, last_key: bytes, pseudonym: bytes, first: int, last: int) -> None:
        self._pseudonym, self._first, self._last = pseudonym, first, last
        self._checkpoints = []
        self._stretch: tuple[int, list[bytes]] = -1, []
        """The checkpoint in use, and the keys worked out from it."""
        key = last_key
        for steps, slot in enumerate(range(last, first - 1, -SLOT)):
            if steps % CHECKPOINT_EVERY == 0:
                self._checkpoints.append(key)
            key = crypto.previous_key(key, pseudonym, slot)

    def key(self, slot: int) -> bytes:
        if not self._first <= slot <= self._last or (self._last - slot) % SLOT:
            raise ValueError(f"no slot of this chain starts at {slot}")
        checkpoint, steps = divmod((self._last - slot) // SLOT, CHECKPOINT_EVERY)
        if self._stretch[0] != checkpoint:
            self._stretch = checkpoint, [self._checkpoints[checkpoint]]
        keys = self._stretch[1]
        while len(keys) <= steps:
            later = slot + (steps - len(keys) + 1) * SLOT
            keys.append(crypto.previous_key(keys[-1], self._pseudonym, later))
        return keys[steps]

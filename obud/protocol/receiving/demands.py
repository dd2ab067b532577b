"""Signature checks that applications have asked for. They get up to every other check."""

from collections.abc import Callable

from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.events import Checked, Event
from obud.protocol.receiving.records import Entry, Neighbors


class Demands:
    def __init__(self, neighbors: Neighbors, emit: Callable[[Event], None]) -> None:
        self._neighbors, self._emit = neighbors, emit
        self.waiting: list[Entry] = []
        self._our_turn = False

    def add(self, pseudonym: bytes, time: int) -> int:
        named = (each for each in self._neighbors.values() if each.pseudonym == pseudonym)
        recent = (entry for neighbor in named for entry in neighbor.recent)
        entry = next((e for e in recent if abs(e.beacon.time - time) < SLOT // 2), None)
        if entry is None:
            raise LookupError(
                f"no such beacon among that sender's last {bounds.RECENT_BEACONS} accepted"
            )
        if entry.valid is not None:
            self._emit(Checked(entry.beacon, entry.valid))
        elif entry not in self.waiting:
            if len(self.waiting) >= bounds.DEMANDS:
                raise LookupError(f"{bounds.DEMANDS} demanded checks are waiting already")
            self.waiting.append(entry)
        return entry.beacon.time

    def due(self) -> bool:
        self._our_turn = not self._our_turn
        return self._our_turn

    def answer(self, entry: Entry) -> None:
        if entry in self.waiting:
            self.waiting.remove(entry)
            self._emit(Checked(entry.beacon, bool(entry.valid)))

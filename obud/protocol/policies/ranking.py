import heapq
from itertools import count

from obud.protocol.receiving.records import Entry


class Ranking:
    """A bounded heap of waiting beacons, lowest rank and then newest first. When full, half go."""

    def __init__(self, state: int, capacity: int) -> None:
        """An entry counts while it is in `state`."""
        self._state, self._capacity = state, capacity
        self.heap: list[tuple[float, int, Entry]] = []
        self._order = count(0, -1)

    def add(self, rank: float, entry: Entry) -> None:
        heap = self.heap
        if len(heap) >= self._capacity:
            waiting = [each for each in heap if each[2].state == self._state]
            heap[:] = sorted(waiting)[: self._capacity // 2]
        heapq.heappush(heap, (rank, next(self._order), entry))

    def take(self, now: int, next_beacon: int) -> Entry | None:
        heap = self.heap
        while heap:
            if (entry := heapq.heappop(heap)[2]).state == self._state:
                return entry
        return None

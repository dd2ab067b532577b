"""One vehicle's record, for a replay to seek in. Gaps between drives are cut to a minute."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from obud.api.messages import Recorded, SentEvent, StatusEvent
from obud.base.cache import Cache
from obud.base.text import Note
from obud.tools.records import files, finding
from obud.tools.records.files import LONGEST_TICK_S
from obud.tools.records.finding import RecordFile

Own = StatusEvent | SentEvent


class LoadedFile(NamedTuple):
    """One file of a record, in memory."""

    events: list[Recorded]
    times: list[float]
    """When each was recorded, as nearly as it tells."""
    statuses: list[StatusEvent]


def _loaded(file: RecordFile, note: Note, skip: bytes) -> LoadedFile:
    events = list(files.events(file.path, note, skip))
    times, now = [], file.time
    for event in events:
        if event["event"] == "beacon":  # Its time is by another's clock.
            now = max(now, min(event["time"] + event["wait_ms"] / 1000, now + 1))
        elif event["event"] in ("sent", "status"):
            now = max(now, event["time"])
        times.append(now)
    return LoadedFile(events, times, [each for each in events if each["event"] == "status"])


class Recording:
    """A position is in seconds from its start. Files play in the order in which they were made."""

    def __init__(self, its: list[RecordFile], note: Note) -> None:
        self.name, self._files, self._note = its[0].vehicle, its, note
        self._cache: Cache[tuple[int, bytes], LoadedFile] = Cache(5)
        starts = [file.time for file in its]
        last = self._file(len(its) - 1, files.BEACON)
        spans = (b - a for a, b in pairwise([*starts, max(last.times, default=0)]))
        longest_s = files.FILE_S + LONGEST_TICK_S
        cut = (each if 0 <= each <= longest_s else longest_s for each in spans)
        *self._offsets, self.length_s = accumulate(cut, initial=0.0)
        self._by_time = sorted(range(len(its)), key=starts.__getitem__)

    def _file(self, number: int, skip: bytes = b"") -> LoadedFile:
        if (number, skip) not in self._cache:
            self._cache.put((number, skip), _loaded(self._files[number], self._note, skip))
        return self._cache[number, skip]

    def at(self, position_s: float) -> tuple[float, list[LoadedFile]]:
        """The time there, and the files that lead up to it."""
        position_s = min(position_s, self.length_s)
        number = bisect_right(self._offsets, position_s) - 1
        now = self._files[number].time + position_s - self._offsets[number]
        return now, [self._file(each) for each in (number - 1, number) if each >= 0]

    def own_at(self, now: float, seconds: float) -> tuple[float, list[Own]]:
        """The position of that time, and the vehicle's own events of the seconds before it."""
        place = bisect_right(self._by_time, now, key=lambda number: self._files[number].time)
        number, found = self._by_time[max(place - 1, 0)], list[Own]()
        into_s = now - self._files[number].time
        if 0 <= into_s < 2 * files.FILE_S:
            for each in range(max(number - (into_s < seconds), 0), number + 1):
                events, times, _ = self._file(each, files.BEACON)
                lately = events[bisect_right(times, now - seconds) : bisect_right(times, now)]
                found += [e for e in lately if e["event"] == "sent" or e["event"] == "status"]
        return self._offsets[number] + min(max(into_s, 0), files.FILE_S), found


def recordings(given: Iterable[Path], note: Note) -> list[Recording]:
    """One for each vehicle, in the order given. Of two copies of a file, the larger counts."""
    by_vehicle: dict[str, dict[float, RecordFile]] = {}
    for file in finding.find(given, note):
        its = by_vehicle.setdefault(file.vehicle, {})
        its[file.time] = max(file, its.get(file.time, file), key=lambda each: each.size)
    return [Recording(list(its.values()), note) for its in by_vehicle.values()]

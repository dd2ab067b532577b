"""Reads all records once, in order of time, and keeps only sums.

A batch of files is parsed. What is older than any file that is still unread then has its turn: it
is added to the sums, and forgotten. So the memory depends on the batch, and the time on the number
of events.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np

from obud.base.errors import ObudError
from obud.base.text import Note
from obud.tools.records import files
from obud.tools.records.finding import Period, RecordFile
from obud.tools.report.analysis import events as parser
from obud.tools.report.analysis import spreads
from obud.tools.report.analysis.arrays import Array, squeeze
from obud.tools.report.analysis.delivery import Air, HeardBeacons, SentBeacons
from obud.tools.report.analysis.doubts import DoubtSpans
from obud.tools.report.analysis.engine import Engine
from obud.tools.report.analysis.events import LIES, EventKind
from obud.tools.report.analysis.senders import Senders
from obud.tools.report.analysis.stream import CONTEXT_S, EventStream, Policies, Seconds
from obud.tools.report.analysis.texts import MOST_TEXTS, Texts
from obud.tools.report.analysis.timeline import Timeline
from obud.tools.report.analysis.totals import Totals

BATCH_BYTES = 128 << 20
"""Of text."""
LATEST_S = 30
"""The longest from a beacon's time to its last event, such as a retraction."""
MOST_IN_HAND = 12_000_000
"""Events that wait for their turn. Two minutes of 150 units that all hear each other have less."""
MOST_LIES = 10_000


class Analysis:
    """After `read`, it has all that a report is made from."""

    def __init__(self, engine: Engine, senders: Senders, period: Period, note: Note) -> None:
        self.senders, self.policies = senders, Policies()
        self.totals = Totals(engine, len(senders.vehicles))
        self.timeline = Timeline(len(senders.vehicles), period)
        self.lies: list[tuple[float, int, int, str]] = []
        """When which vehicle caught which sender at what."""
        self.doubts = DoubtSpans()
        self._engine, self._period, self._note = engine, period, note
        self._numbers = {name: number for number, name in enumerate(senders.vehicles)}
        self._streams: dict[int, EventStream] = {}
        self._damaged: Counter[str] = Counter()
        parser.prepare(engine)

    def read(self, found: list[RecordFile], progress: Callable[[float], None]) -> None:
        """Read all files, in order of time. `progress` is given the share that is done."""
        waiting, whole = sorted(found, reverse=True), sum(file.size for file in found)
        done, packing, until = 0, 40.0, 0.0
        with closing(Texts()) as texts:
            while waiting:
                batch, size = list[RecordFile](), 0
                # A batch spans at least a file's time, or most of it would have to wait.
                while waiting and (
                    size * packing < BATCH_BYTES or waiting[-1].time < batch[0].time + files.FILE_S
                ):
                    batch.append(waiting.pop())
                    size += batch[-1].size
                packing = max(self._take_in(batch, texts) / size, 1)
                since, until = until, waiting[-1].time - LATEST_S if waiting else np.inf
                self._count(since, until)
                progress((done := done + size) / whole)
        self.totals.rename(self.senders.aliases)
        for name, lines in sorted((+self._damaged).items()):
            self._note(f"the record of {name} has {lines:,} damaged lines, which are left out")
        if self.timeline.is_cut_short:
            self._note("the timeline is too long, so it and the incidents end early")
        if self.doubts.is_cut_short:
            self._note(
                "some senders were doubted too often to list each time; the counts are whole"
            )

    def _take_in(self, batch: list[RecordFile], texts: Texts) -> int:
        """Returns the bytes of its text."""
        size, owners = 0, list[RecordFile]()
        for file in sorted(batch, key=lambda file: file.stream):
            if texts.size() > BATCH_BYTES * 1.25 or len(owners) == MOST_TEXTS:
                size += self._parse(texts, owners)
            if not owners or owners[-1].stream != file.stream:
                owners.append(file)
            texts.add(len(owners) - 1, files.text_of(file.path, self._note))
        return size + self._parse(texts, owners)

    def _parse(self, texts: Texts, owners: list[RecordFile]) -> int:
        """Parse the texts, and empty both arguments. Returns the bytes that the texts had."""
        size, (start, end) = texts.size(), self._period
        with texts.paths() as paths:
            for place, events, labels in parser.parsed(self._engine, paths):
                _, name, number, *_ = owners[place]
                self._damaged[name] += int(events.of(EventKind.DAMAGED).sum())
                events.done |= (events.time < start) | (events.time >= end)
                if number in self._streams:
                    self._streams[number].extend(events, labels)
                else:
                    self._streams[number] = EventStream(number, self._numbers[name], events, labels)
        owners.clear()
        if sum(len(each.events) for each in self._streams.values()) > MOST_IN_HAND:
            raise ObudError(
                f"over {MOST_IN_HAND:,} events are in files that overlap in time; report on fewer "
                "vehicles"
            )
        return size

    def _count(self, since: float, until: float) -> None:
        """Give its turn to all that is before `until`. All before `since` has had it."""
        by_vehicle: dict[int, list[EventStream]] = {}
        for _, stream in sorted(self._streams.items()):
            stream.review(self.policies, self.timeline)
            by_vehicle.setdefault(stream.vehicle, []).append(stream)
        for streams in by_vehicle.values():
            _leave_out_copies(streams)
        if sent := [self._sent_by(each, until) for each in self._streams.values()]:
            beacons = SentBeacons.joined(sent)
            # What a clock that stepped back has made late can no longer be matched.
            air = Air(beacons[beacons.time >= since], len(self.senders.vehicles))
            for vehicle, streams in by_vehicle.items():
                self._count_vehicle(vehicle, streams, air, until)
        for stream in self._streams.values():
            stream.forget(until)
        self._streams = {number: each for number, each in self._streams.items() if len(each.events)}
        self.timeline.settle(until - CONTEXT_S)
        self.totals.flush()

    def _sent_by(self, stream: EventStream, until: float) -> SentBeacons:
        events = stream.events
        rows = np.flatnonzero(events.of(EventKind.SENT))
        sender = stream.by_label(rows, partial(self.senders.note_sent, stream.vehicle))
        time, lat, lon = events.time[rows], events.lat[rows], events.lon[rows]
        revoked, due = stream.seconds.revoked[stream.second[rows]], _due(stream, until)[rows]
        self.totals.add_sent(stream.vehicle, time[due])
        return SentBeacons(sender, time, lat, lon, squeeze(lat), revoked)[due]

    def _count_vehicle(
        self, vehicle: int, streams: list[EventStream], air: Air, until: float
    ) -> None:
        heard = HeardBeacons.joined([self._heard_by(each, until) for each in streams])
        way = Seconds.joined([each.seconds[each.seconds.whole] for each in streams])
        way = way[np.argsort(way.until, kind="stable")]
        listening = self.timeline.listening(vehicle, (each.number for each in streams))
        self.totals.add_delivered(vehicle, way, air.at(vehicle, listening, way, heard))
        length_s = way.until - np.maximum(way.since, np.append(0, way.until)[:-1])
        due = ~way.done & (way.until < until)
        self.totals.add_driven(vehicle, way[due], length_s[due])

    def _heard_by(self, stream: EventStream, until: float) -> HeardBeacons:
        """The beacons that a stream has accepted.

        All else about its senders is counted on the way.
        """
        events, due = stream.events, _due(stream, until)
        rows = np.flatnonzero(events.kind <= EventKind.DISTRUSTED.value)
        sender = np.full(len(events), -1, np.int32)
        # One that is not due yet may still be named by a file that is unread.
        rows = rows[events.time[rows] < until + CONTEXT_S]
        sender[rows] = stream.by_label(rows, partial(self.senders.number_of, stream.vehicle))
        for measure in (spreads.waits, spreads.ages, spreads.doubts):
            self.totals.add_measured(stream, measure(events, sender, due))
        self.doubts.add(stream.vehicle, events, sender, due)
        for row in np.flatnonzero(due & events.of(EventKind.DISTRUSTED)):
            if len(self.lies) < MOST_LIES:
                when, lie = float(events.time[row]), LIES[events.how[row]]
                self.lies.append((when, stream.vehicle, int(sender[row]), lie))
        is_beacon, count = events.of(EventKind.BEACON), len(stream.seconds)
        accepted = np.bincount(stream.second[due & is_beacon], minlength=count)
        self.totals.add_to_map(stream.seconds, np.zeros(count), accepted)
        told = due & (is_beacon | events.of(EventKind.RETRACTED))
        return HeardBeacons(sender[told], events.time[told], is_beacon[told])


def _due(stream: EventStream, until: float) -> Array:
    return np.asarray(~stream.events.done & (stream.events.time < until))


def _leave_out_copies(streams: list[EventStream]) -> None:
    """Where a vehicle's records overlap, as a copy of a folder does, each event counts once."""
    seen = np.zeros(0, np.uint64)
    for events in (each.events for each in streams if streams[1:]):
        keys = events.label + events.time.view(np.uint64) * 16 + events.kind
        events.done |= np.isin(keys, seen)
        seen = np.append(seen, keys)

"""The map's state at any moment of a record. Gaps between drives are cut to a minute."""

from bisect import bisect_right
from dataclasses import asdict
from functools import lru_cache
from itertools import accumulate, pairwise
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from obud.api.messages import BeaconEvent, Json, Recorded, SentEvent, StatusEvent
from obud.base.text import Note
from obud.base.units import SECOND
from obud.client import Beacon
from obud.client.events import typed
from obud.client.warner import Warner
from obud.protocol.bounds import NEIGHBOR_TIMEOUT
from obud.protocol.wire.status import Status
from obud.tools.headlines import Decoder
from obud.tools.load import sample_between
from obud.tools.records import files
from obud.tools.report.drive import LONGEST_TICK_S
from obud.tools.view.scene import HISTORY_S, SHOWN_S, Flashes, Scene, described


class _File(NamedTuple):
    """One file of a record, in memory."""

    events: list[Recorded]
    times: list[float]
    """When each was recorded, as nearly as it tells."""
    statuses: list[StatusEvent]


def _carried_to(time: float, own: StatusEvent | SentEvent) -> Status:
    return Status(*itemgetter(*Status._fields)(own)).after(time - own["time"])


def _warnings_of(alert: Beacon, warner: Warner, own: StatusEvent | SentEvent) -> list[Json]:
    """A record does not say which beacons would pass a check, so only its alerts warn."""
    warnings = []
    for danger in warner.dangers(alert):
        if warning := danger.warning_for(_carried_to(alert.time, own)):
            danger.mark_warned()
            warnings.append(asdict(warning))
    return warnings


class ReplayedScene(Scene):
    """A scene that seeks in a record."""

    def __init__(self, folder: Path, decoder: Decoder, note: Note) -> None:
        headers, self._decoder, self._note = files.headers(folder, note), decoder, note
        self._paths, self._starts = list(headers), [each["time"] for each in headers.values()]
        self._file = lru_cache(3)(self._load)
        longest_s, last = files.FILE_S + LONGEST_TICK_S, self._file(len(headers) - 1)
        ends = [*self._starts[1:], max(last.times, default=0)]
        spans = [end - start for start, end in zip(self._starts, ends, strict=True)]
        cut = (each if 0 <= each <= longest_s else longest_s for each in spans)
        *self._offsets, self._length_s = accumulate(cut, initial=0.0)

    def _load(self, number: int) -> _File:
        events = list(files.events(self._paths[number], self._note))
        times, now = [], self._starts[number]
        for event in events:
            if event["event"] == "beacon":  # Its time is by another's clock.
                now = max(now, min(event["time"] + event["wait_ms"] / 1000, now + 1))
            elif event["event"] in ("sent", "status"):
                now = max(now, event["time"])
            times.append(now)
        return _File(events, times, [each for each in events if each["event"] == "status"])

    def state(self, position_s: float) -> Json:
        position_s = min(position_s, self._length_s)
        number = bisect_right(self._offsets, position_s) - 1
        now = self._starts[number] + position_s - self._offsets[number]
        held = [self._file(each) for each in (number - 1, number) if each >= 0]
        about = {"replay": {"length_s": self._length_s, "time": now}}
        try:
            return about | self._state_at(now, held)
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
            return about | {"error": "the record is damaged here", "history": [None] * HISTORY_S}

    def _state_at(self, now: float, held: list[_File]) -> Json:
        statuses = [each for file in held for each in file.statuses if each["time"] <= now + 0.001]
        history: list[Json | None] = [None] * HISTORY_S
        for before, after in pairwise(statuses):
            ago_s = int(statuses[-1]["time"] - after["time"])
            elapsed_s = after["time"] - before["time"]
            same_daemon = after["received"] >= before["received"]
            if 0 <= ago_s < HISTORY_S and 0 < elapsed_s < LONGEST_TICK_S and same_daemon:
                sample = sample_between(before, after, elapsed_s)
                history[-1 - ago_s] = history[max(-2 - ago_s, -HISTORY_S)] = sample
        if not statuses or now - statuses[-1]["time"] > LONGEST_TICK_S:
            return {"error": "nothing was recorded here", "history": [None] * HISTORY_S}
        own: StatusEvent | SentEvent = statuses[-1]
        newest, flashes, warner = dict[str, BeaconEvent](), Flashes(), Warner()
        warnings: list[Json] = []
        for file in held:
            first, last = (bisect_right(file.times, each) for each in (now - SHOWN_S, now))
            for event in file.events[first:last]:
                if event["event"] == "sent" and event["time"] > own["time"]:
                    own = event
                elif event["event"] == "beacon":
                    if event["time"] > newest.setdefault(name := event["pseudonym"], event)["time"]:
                        newest[name] = event
                    if event["urgent"]:
                        flashes.note(beacon := typed(Beacon, event))
                        warnings += _warnings_of(beacon, warner, own) if beacon.alert else ()
                elif event["event"] in ("lost", "retracted"):
                    newest.pop(event["pseudonym"], None)
                    flashes.forget(event["pseudonym"])
        lies = (each for file in held for each in file.events if each["event"] == "distrusted")
        liars = {each["pseudonym"] for each in lies if each["time"] <= now}
        rows = [
            {**each, "age_s": max(now - each["time"], 0), "trusted": name not in liars}
            for name, each in newest.items()
            if now - each["time"] < NEIGHBOR_TIMEOUT / SECOND
        ]
        here = _carried_to(now, own)
        return {
            "status": {**statuses[-1], **here._asdict(), "time": now},
            "neighbors": described(rows, flashes, self._decoder),
            "warnings": warnings,
            "history": history,
        }

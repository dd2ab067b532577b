"""The map's state at any moment of some records, as one of their vehicles saw it."""

from bisect import bisect_right
from dataclasses import asdict
from itertools import pairwise
from operator import itemgetter

from obud.api.messages import BeaconEvent, Json
from obud.base.units import SECOND
from obud.client import Beacon
from obud.client.events import typed
from obud.client.warner import Warner
from obud.protocol.bounds import NEIGHBOR_TIMEOUT
from obud.protocol.wire.status import Status
from obud.tools.headlines import Decoder
from obud.tools.load import sample_between
from obud.tools.records.files import LONGEST_TICK_S
from obud.tools.view.recordings import LoadedFile, Own, Recording
from obud.tools.view.scene import HISTORY_S, SHOWN_S, Flashes, Scene, described


def _carried_to(time: float, own: Own) -> Status:
    return Status(*itemgetter(*Status._fields)(own)).after(time - own["time"])


def _warnings_of(alert: Beacon, warner: Warner, own: Own) -> list[Json]:
    """A record does not say which beacons would pass a check, so only its alerts warn."""
    warnings = []
    for danger in warner.dangers(alert):
        if warning := danger.warning_for(_carried_to(alert.time, own)):
            danger.mark_warned()
            warnings.append(asdict(warning))
    return warnings


def _name(neighbors: list[Json], lately: dict[str, list[Own]], now: float) -> list[Json]:
    """Give each neighbor the `name` of its record. Returns the vehicles that are no neighbors."""
    names = {each.get("pseudonym"): name for name, its in lately.items() for each in its}
    for row in neighbors:
        row["name"] = names.get(row["pseudonym"])
    heard = {row["name"] for row in neighbors}
    return [
        {"name": name, **_carried_to(now, its[-1])._asdict()}
        for name, its in lately.items()
        if name not in heard and its and now - its[-1]["time"] < LONGEST_TICK_S
    ]


class ReplayedScene(Scene):
    """A scene that seeks in one vehicle's record. The other records name and place their cars."""

    def __init__(self, recordings: list[Recording], decoder: Decoder) -> None:
        self._recordings, self._decoder = recordings, decoder

    def state(self, position_s: float, vehicle: int = 0) -> Json:
        mine = self._recordings[vehicle % len(self._recordings)]
        now, held = mine.at(position_s)
        positions, lately = {}, {}
        for each in self._recordings:
            positions[each.name], lately[each.name] = each.own_at(now, SHOWN_S)
        del lately[mine.name]
        vehicles = [{"name": name, "position_s": its} for name, its in positions.items()]
        replay = {"length_s": mine.length_s, "time": now, "name": mine.name, "vehicles": vehicles}
        about = {"replay": replay}
        try:
            state = self._state_at(now, held)
            return about | state | {"unheard": _name(state.get("neighbors", []), lately, now)}
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
            return about | {"error": "the record is damaged here", "history": [None] * HISTORY_S}

    def _state_at(self, now: float, held: list[LoadedFile]) -> Json:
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
        own: Own = statuses[-1]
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

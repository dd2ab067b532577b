"""What one vehicle heard of each other one. The measures are the simulator's."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from obud.api.messages import BeaconEvent, FoundEvent, Recorded, RetractedEvent
from obud.base.units import MS, SECOND
from obud.protocol import awareness
from obud.protocol.bounds import NEIGHBOR_TIMEOUT
from obud.protocol.reasons import Route
from obud.tools.report.drive import Drive, Place, distance_m, place_of

BIN_M = 10
FURTHEST_M = 2000
"""The last bin holds all that is further."""
MOST_SENDERS = 2000
OTHERS = "others"


class Spread:
    """A distribution, kept to two digits so that its size does not grow with time."""

    def __init__(self) -> None:
        self.counts: Counter[float] = Counter()
        self._sum = 0.0

    def add(self, value: float) -> None:
        self._sum += value
        digits = 1 if value < 10 else 0 if value < 100 else -1 if value < 1000 else -3
        self.counts[round(value, digits)] += 1

    def summary(self, *percents: int) -> dict[str, float | None]:
        total = self.counts.total()
        found: dict[str, float | None] = {"mean": round(self._sum / total, 2) if total else None}
        for percent in percents:
            found[f"p{percent}"], below = None, 0
            for value, count in sorted(self.counts.items()):
                if (below := below + count) > total * percent / 100:
                    found[f"p{percent}"] = value
                    break
        return found


class Pair:
    """One sender, as one receiver heard it. `sender` is None if it has no record."""

    def __init__(self, sender: Drive | None) -> None:
        self._sender = sender
        self._accepted = bytearray(len(sender.sent.times) if sender else 0)
        """For each beacon that the sender's record has."""
        self.waits_ms, self.ages_ms, self._discoveries_ms = Spread(), Spread(), Spread()
        self._alerts_ms = Spread()
        """The waits of its alerts, which are no part of the other counts."""
        self._routes: Counter[str] = Counter()
        self._forecast = self._retracted = 0

    def take(self, event: BeaconEvent | RetractedEvent | FoundEvent) -> None:
        if event["event"] == "neighbor":
            self._discoveries_ms.add(max(event["discovery_s"], 0) * 1000)
            return
        if event["event"] == "beacon" and event.get("alert") is True:
            self._alerts_ms.add(event["wait_ms"])
            return
        if self._sender and (index := self._sender.sent.index(event["time"])) is not None:
            self._accepted[index] = event["event"] == "beacon"
        if event["event"] == "retracted":
            self._retracted += 1
        elif event["by"] in Route.__members__.values():
            self.waits_ms.add(event["wait_ms"])
            self._routes[event["by"]] += 1
            self._forecast += event.get("forecast") is True

    def result(self, receiver: Drive) -> dict[str, Any]:
        sent: Counter[int | None] = Counter()
        accepted: Counter[int | None] = Counter()
        sender, range_m = self._sender, 0.0
        for index in sender.sent_while_heard_by(receiver) if sender else ():
            assert sender is not None
            away_m = distance_m(sender.sent.place(index), receiver.way.at(sender.sent.times[index]))
            start_m = None if away_m is None else int(min(away_m, FURTHEST_M) // BIN_M * BIN_M)
            sent[start_m] += 1
            if self._accepted[index]:
                accepted[start_m] += 1
                range_m = max(range_m, away_m or 0.0)
        return {
            "sent": sent.total() if sender else None,
            "accepted": accepted.total() if sender else self._routes.total() - self._retracted,
            "delivery": round(accepted.total() / sent.total(), 4) if sent else None,
            "range_m": round(range_m, 1) or None,
            "routes": {route.value: self._routes[route] for route in Route},
            "forecast": self._forecast,
            "retracted": self._retracted,
            "wait_ms": self.waits_ms.summary(50, 99),
            "age_ms": self.ages_ms.summary(95),
            "discovery_s": {
                name: ms and round(ms / 1000, 4)
                for name, ms in self._discoveries_ms.summary(50, 99).items()
            },
            "alerts": self._alerts_ms.counts.total(),
            "alert_wait_ms": self._alerts_ms.summary(),
            "by_distance": [
                {"from_m": start_m, "sent": sent[start_m], "accepted": accepted[start_m]}
                for start_m in sorted(each for each in sent if each is not None)
            ],
        }


def heard_by(
    receiver: Drive,
    events: Iterable[Recorded],
    drives: Mapping[str, Drive],
    names: Mapping[str, str],
) -> dict[str, Pair]:
    """By the sender's name. `names` are by pseudonym, and one with no name stands for itself."""
    pairs = {name: Pair(drive) for name, drive in drives.items() if drive is not receiver}
    newest: dict[Pair, tuple[int, Place]] = {}
    silent = True
    for event in events:
        if event["event"] in ("beacon", "neighbor", "retracted"):
            name = names.get(event["pseudonym"]) or event["pseudonym"][:32]
            if (pair := pairs.get(name)) is None:
                pair = pairs.setdefault(name if len(pairs) < MOST_SENDERS else OTHERS, Pair(None))
            pair.take(event)
            time = round(event["time"] * SECOND)
            if event["event"] == "beacon" and (pair not in newest or newest[pair][0] < time):
                newest[pair] = time, place_of(event)
        elif event["event"] in ("sent", "status"):
            # Ages are sampled at each beacon of ours, or at each status while we send none.
            now, here = round(event["time"] * SECOND), place_of(event)
            is_status = event["event"] == "status"
            for pair, (time, there) in list(newest.items()) if silent or not is_status else ():
                if (age := awareness.age(time, now, distance_m(here, there))) is not None:
                    pair.ages_ms.add(age / MS)
                elif now - time > NEIGHBOR_TIMEOUT:
                    del newest[pair]
            silent = is_status
    return pairs

"""Turns a harness's own record of what was sent into a result. No receiver is asked."""

from array import array
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from statistics import fmean
from typing import Any

from obud.base.units import MS, SECOND
from obud.protocol.reasons import Route
from obud.protocol.wire.status import Status

Result = dict[str, Any]
NOTHING_HEARD = (
    "nothing was heard: no counted vehicle received a beacon; check --range-m, --loss and "
    "--seconds, and that a trace has vehicles near each other from its start"
)
APPROXIMATE = (
    "with --crowd this is an approximation: the vehicles that are not counted verify nothing, and "
    "a model gives their hints"
)


def percentile(ordered: Sequence[float], share: float, unit: float = 1) -> float | None:
    if not ordered:
        return None
    return round(ordered[min(int(share * len(ordered)), len(ordered) - 1)] / unit, 3)


def wait_summary(ordered: Sequence[int]) -> Result:
    return {
        "mean": round(fmean(ordered) / MS, 2) if ordered else None,
        "p50": percentile(ordered, 0.5, MS),
        "p99": percentile(ordered, 0.99, MS),
    }


def ratio(part: int, whole: int, digits: int = 4) -> float | None:
    return round(part / whole, digits) if whole else None


def accepted_share(result: Result) -> float | None:
    return sum(result["accepted"].values()) / result["received"] if result["received"] else None


def proven(event: Mapping[str, Any], by_seal: bool) -> Hashable:
    """What acceptance proves of a beacon in a daemon's event: its bytes, or its content alone."""
    content = ("pseudonym", "time", *Status._fields, "payload")
    return tuple(event[name] for name in content) if by_seal else event["digest"]


class Tally:
    """What was received and accepted. A sender is any key for one neighbor of one receiver."""

    def __init__(self, policy: str, start: int) -> None:
        self.policy, self.start = policy, start
        self.received = 0
        self.forged_accepted = self.forecast = 0
        self.routes: Counter[str] = Counter()
        self.waits = array("q")
        self.first_heard: dict[Hashable, int] = {}
        self.found: dict[Hashable, int] = {}

    def accepted(self, by: str, wait: int, forecast: bool) -> None:
        self.forecast += forecast
        self.routes[by] += 1
        self.waits.append(wait)

    def discoveries(self, senders: Sequence[Hashable]) -> list[int]:
        heard, found = self.first_heard, self.found
        return sorted(max(found[s] - heard[s], 0) for s in senders if s in found and s in heard)

    def beacons(self) -> Result:
        """The part of a result that is about beacons."""
        return {
            "policy": self.policy,
            "received": self.received,
            "accepted": {route.value: self.routes[route] for route in Route},
            "forecast": self.forecast,
            "forged_accepted": self.forged_accepted,
            "wait_ms": wait_summary(sorted(self.waits)),
        }

    def result(self, senders: Sequence[Hashable]) -> Result:
        discoveries = self.discoveries(senders)
        found = [self.found[sender] for sender in senders if sender in self.found]
        complete = len(found) == len(senders)
        all_found_s = round((max(found, default=self.start) - self.start) / SECOND, 3)
        return {
            **self.beacons(),
            "neighbors": len(senders),
            "discovered": len(found),
            "all_found_s": all_found_s if complete else None,
            "discovery_s": {
                "p50": percentile(discoveries, 0.5, SECOND),
                "p99": percentile(discoveries, 0.99, SECOND),
            },
        }

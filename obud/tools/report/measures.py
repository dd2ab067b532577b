"""Figures from the sums: of waits and ages, and of delivery."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from obud.protocol.reasons import Route
from obud.tools.report.analysis.delivery import BIN_M
from obud.tools.report.analysis.spreads import Measure

Report = dict[str, Any]
"""A report, or a part of one, as plain data."""
NEAREST_SHARE = 0.1
"""Of the accepted beacons. The nearest so many say what delivery is at close range."""


@dataclass
class Spread:
    """A distribution of rounded values in ms, and their exact sum."""

    counts: Counter[float] = field(default_factory=Counter)
    total: float = 0

    def summary(self, *percents: int) -> dict[str, float | None]:
        count, values = self.counts.total(), sorted(self.counts)
        found: dict[str, float | None] = {"mean": round(self.total / count, 2) if count else None}
        below = list(zip(values, accumulate(map(self.counts.__getitem__, values)), strict=True))
        for percent in percents:
            enough = (value for value, sum in below if sum > count * percent / 100)
            found[f"p{percent}"] = next(enough, None)
        return found


class Timings:
    """All that was measured for one pair, day or condition."""

    def __init__(self, rounded: list[float], rows: Iterable[tuple[int, int, float, float]]) -> None:
        """A row has a measure, a bucket, a count and a sum. `rounded` has the buckets' values."""
        self.counts: Counter[int] = Counter()
        self.waits, self.ages, self.alerts, self.discoveries = (Spread() for _ in range(4))
        spreads = dict.fromkeys(range(Measure.FORECAST + 1), self.waits)
        spreads |= {Measure.AGE: self.ages, Measure.ALERT: self.alerts}
        spreads |= {Measure.DISCOVERY: self.discoveries}
        for measure, bucket, count, total in rows:
            self.counts[measure] += int(count)
            if spread := spreads.get(measure):
                spread.counts[rounded[bucket]] += int(count)
                spread.total += total

    def result(self) -> Report:
        counts, discovery = self.counts, self.discoveries.summary(50, 99)
        routes = {route.value: counts[Measure[route.name]] for route in Route}
        routes[Route.MAC] += counts[Measure.FORECAST]
        return {
            "routes": routes,
            "forecast": counts[Measure.FORECAST],
            "retracted": counts[Measure.RETRACTED],
            "doubted": counts[Measure.DOUBTED],
            "wait_ms": self.waits.summary(50, 99),
            "age_ms": self.ages.summary(95),
            "discovery_s": {name: ms and round(ms / 1000, 4) for name, ms in discovery.items()},
            "alerts": counts[Measure.ALERT],
            "alert_wait_ms": self.alerts.summary(),
            "samples": {
                "wait_ms": self.waits.counts.total(),
                "age_ms": counts[Measure.AGE],
                "discovery_s": counts[Measure.DISCOVERY],
            },
        }


def delivery(sent: int, accepted: int) -> Report:
    share = round(accepted / sent, 4) if sent else None
    return {"sent": sent, "accepted": accepted, "delivery": share}


class Curve:
    """Beacons sent and accepted, by their bin of distance. That is -1 if it is unknown."""

    def __init__(self, rows: Iterable[tuple[int, float, float]] = ()) -> None:
        self.sent: Counter[int] = Counter()
        self.accepted: Counter[int] = Counter()
        for bin, sent, accepted in rows:
            self.sent[bin] += int(sent)
            self.accepted[bin] += int(accepted)

    def by_distance(self) -> list[Report]:
        return [
            {"from_m": bin * BIN_M, "sent": self.sent[bin], "accepted": self.accepted[bin]}
            for bin in self._bins()
        ]

    def _bins(self) -> Iterator[int]:
        return (bin for bin, sent in sorted(self.sent.items()) if bin >= 0 and sent)

    def within(self, range_m: float | None) -> Report:
        """The delivery within that range, or at any distance if it is None."""
        bins = self.sent if range_m is None else [b for b in self._bins() if b * BIN_M < range_m]
        return delivery(*(sum(each[bin] for bin in bins) for each in (self.sent, self.accepted)))

    def range_m(self) -> int | None:
        """Where delivery falls to half of that at close range. None if it is not known anywhere.

        It is the step that fits best, so a single far beacon or a thin bin does not move it.
        """
        bins, sent, accepted = list(self._bins()), 0, 0
        if not (enough := NEAREST_SHARE * sum(self.accepted[bin] for bin in bins)):
            return None
        for bin in bins:
            if accepted < enough:
                sent, accepted = sent + self.sent[bin], accepted + self.accepted[bin]
        gains = accumulate(self.accepted[b] - self.sent[b] * accepted / sent / 2 for b in bins)
        return (max(zip(gains, bins, strict=True))[1] + 1) * BIN_M

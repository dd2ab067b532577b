"""The figures of one group in one phase."""

from collections import Counter
from dataclasses import dataclass, field
from statistics import median_low

from obud.base.units import MS, SECOND
from obud.lab.sim.scoring.doubts import DoubtScore
from obud.lab.tally import Result, Tally, percentile, wait_summary


@dataclass
class Meter:
    """Running counts, for the plots and for Prometheus."""

    received: int = 0
    accepted: int = 0
    waited: int = 0

    def wait_ms(self) -> float | None:
        return round(self.waited / self.accepted / MS, 2) if self.accepted else None


@dataclass
class Sheet:
    """What the harness has seen of a group, for the beacons that arrived during a phase."""

    tally: Tally
    meters: dict[str, Meter]
    """By member."""
    heard: set[tuple[str, bytes]] = field(default_factory=set)
    """Each member, with each pseudonym that it has heard."""
    met: dict[tuple[str, bytes], int] = field(default_factory=dict)
    """Those of them that were new, with the time."""
    counts: Counter[str] = field(default_factory=Counter)
    doubts: DoubtScore = field(default_factory=DoubtScore)
    urgent_waits: list[int] = field(default_factory=list)
    queues: dict[str, int] = field(default_factory=dict)
    """Each member's, as it was last seen."""
    problems: set[str] = field(default_factory=set)

    def _mean(self, total: str, count: str, unit: float = 1) -> float | None:
        counts = self.counts
        return round(counts[total] / counts[count] / unit, 2) if counts[count] else None

    def result(self, found: dict[tuple[str, bytes], int]) -> Result:
        """The figures, with the fields of `obud sim --json` that apply."""
        delays = sorted(max(found[pair] - at, 0) for pair, at in self.met.items() if pair in found)
        return {
            **self.tally.beacons(),
            "neighbors": len(self.heard),
            "discovered": sum(pair in found for pair in self.heard),
            "discovery_s": {
                "p50": percentile(delays, 0.5, SECOND),
                "p99": percentile(delays, 0.99, SECOND),
            },
            "mean_neighbors": self._mean("in range", "looks"),
            "queued": median_low(self.queues.values() or [0]),
            "honest_accused": self.counts["honest accused"],
            "retracted": self.counts["retracted"],
            "doubt": self.doubts.result(),
            "urgent": {
                "received": self.counts["urgent"],
                "accepted": len(self.urgent_waits),
                "wait_ms": wait_summary(sorted(self.urgent_waits)),
            },
            "awareness": {"age_ms": {"mean": self._mean("age over time", "time known", MS)}},
            "problems": sorted(self.problems),
        }

from prometheus_client import CollectorRegistry, Histogram

_WAITS = (0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_DISCOVERIES = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 3, 5, 10, 30)
_AGES = (0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 3)
_LATENESS = (0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1)


class Histograms:
    """The readings that are distributions of times. Only the metrics have them."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.wait = self._add("beacon_wait", "From arrival to acceptance.", _WAITS)
        self.urgent_wait = self._add("urgent_wait", "The same, for urgent ones.", _WAITS)
        self.alert_age = self._add("alert_age", "From an alert's time to its acceptance.", _WAITS)
        self.age = self._add(
            "awareness_age", "Of our newest beacon of each neighbor within 100 m, sampled.", _AGES
        )
        self.discovery = self._add(
            "discovery", "From a pseudonym's first beacon to finding it.", _DISCOVERIES
        )
        self.lateness = self._add(
            "beacon_lateness", "How long after its time our own beacon left.", _LATENESS
        )

    def _add(self, name: str, help: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"obud_{name}_seconds", help, buckets=buckets, registry=self.registry)

    def waited_s(self) -> float:
        """The sum of all accepted beacons' waits."""
        samples = (sample for family in self.wait.collect() for sample in family.samples)
        return next(sample.value for sample in samples if sample.name.endswith("_sum"))

"""Turns plain values into Prometheus's metrics."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from obud.base.http import Response


def metric(name: str, help: str, value: Any, labels: str = "") -> Metric:
    """A counter if its name ends in `_total`, and else a gauge. None is NaN.

    With `labels`, which spaces separate, the value is a dict by their values, or one such key.
    """
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"obud_{name}", help, labels=labels.split())
    numbers = value if isinstance(value, dict) else {value: 1} if labels else {(): value}
    for key, number in numbers.items():
        texts = list(map(str, key if isinstance(key, tuple) else [key]))
        family.add_metric(texts, math.nan if number is None else number)
    return family


class Labelled(Collector):
    """Gives each series of a registry these labels, unless it has one of that name."""

    def __init__(self, registry: CollectorRegistry, labels: Mapping[str, str]) -> None:
        self._registry, self._labels = registry, labels

    def collect(self) -> Iterable[Metric]:
        for family in self._registry.collect():
            family.samples = [
                each._replace(labels={**self._labels, **each.labels}) for each in family.samples
            ]
            yield family


class Exporter(Collector):
    """Answers a scrape with what `read` gives, and this process's standard metrics."""

    def __init__(
        self,
        read: Callable[[], Iterable[Metric]],
        registry: CollectorRegistry,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self._read, self._all = read, Labelled(registry, labels) if labels else registry
        registry.register(self)
        ProcessCollector(registry=registry)

    def collect(self) -> Iterable[Metric]:
        return self._read()

    def scrape(self) -> Response:
        return Response(generate_latest(self._all), "text/plain; version=0.0.4")

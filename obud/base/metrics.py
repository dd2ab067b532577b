"""Turns plain values into Prometheus's metrics."""

import math
from collections.abc import Callable, Iterable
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


class Exporter(Collector):
    """Answers a scrape with what `read` gives, and this process's standard metrics."""

    def __init__(self, read: Callable[[], Iterable[Metric]], registry: CollectorRegistry) -> None:
        self._read, self._registry = read, registry
        registry.register(self)
        ProcessCollector(registry=registry)

    def collect(self) -> Iterable[Metric]:
        return self._read()

    def scrape(self) -> Response:
        return Response(generate_latest(self._registry), "text/plain; version=0.0.4")

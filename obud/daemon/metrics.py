"""Prometheus metrics. Counts are read from their owners at scrape time, not on the hot path."""

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from obud.daemon import clock, logs
from obud.daemon.health import Problem
from obud.daemon.http import NOT_FOUND, Response
from obud.protocol.constants import SECOND

if TYPE_CHECKING:
    from obud.daemon.node import Node

_WAITS = (0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_DISCOVERIES = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 3, 5, 10, 30)
_LATENESS = (0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1)


def _labelled(
    family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[str, float]
) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family


def _counter(name: str, help: str, label: str, values: Mapping[str, float]) -> Metric:
    return _labelled(CounterMetricFamily(name, help, labels=[label]), values)


def _gauge(name: str, help: str, label: str, values: Mapping[str, float]) -> Metric:
    return _labelled(GaugeMetricFamily(name, help, labels=[label]), values)


class Metrics(Collector):
    def __init__(self, node: "Node") -> None:
        self._node = node
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self.wait = self._histogram("beacon_wait", "From arrival to acceptance.", _WAITS)
        self.discovery = self._histogram(
            "discovery", "From a pseudonym's first beacon to finding it.", _DISCOVERIES
        )
        self.lateness = self._histogram(
            "beacon_lateness", "How long after its time our own beacon left.", _LATENESS
        )

    def _histogram(self, name: str, help: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"obud_{name}_seconds", help, buckets=buckets, registry=self._registry)

    def respond(self, path: str, _host: str) -> Response:
        if path in ("/metrics", "/"):
            return Response(generate_latest(self._registry), "text/plain; version=0.0.4")
        if path == "/health":
            health = self._node.health
            body = json.dumps(health.summary()).encode() + b"\n"
            return Response(body, "application/json", 503 if health.problems else 200)
        return NOT_FOUND

    def collect(self) -> Iterator[Metric]:
        yield from self._traffic()
        yield from self._condition()

    def _traffic(self) -> Iterator[Metric]:
        node, counter = self._node, CounterMetricFamily
        receiver = node.receiver
        yield counter("obud_beacons_sent", "Beacons sent.", node.beaconer.sent)
        yield counter("obud_datagrams_received", "Datagrams read.", receiver.received)
        yield counter("obud_socket_drops", "Datagrams lost in the kernel.", node.radio.kernel_drops)
        accepted = {route.value: count for route, count in receiver.accepted.items()}
        yield _counter("obud_beacons_accepted", "Beacons accepted, by route.", "by", accepted)
        dropped = {reason.value: count for reason, count in receiver.dropped.items()}
        yield _counter("obud_datagrams_dropped", "Datagrams dropped.", "reason", dropped)
        yield _gauge("obud_queue_length", "Beacons waiting.", "queue", receiver.queued())
        checks = counter("obud_signature_checks", "Checks made.", labels=["subject", "result"])
        for (subject, valid), count in node.verifier.checks.items():
            checks.add_metric([subject, "valid" if valid else "invalid"], count)
        yield checks
        yield counter("obud_verifier_busy_seconds", "Time spent on checks.", node.verifier.busy_s)
        yield counter(
            "obud_beacons_retracted", "Accepted, then proven false.", node.witness.retracted
        )
        missed = node.capture.missed if node.capture else 0
        yield counter("obud_capture_missed", "Datagrams left out of the capture.", missed)
        yield counter("obud_log_lines_lost", "Lines that could not be written.", logs.sink.lost)
        lies = {lie.value: count for lie, count in node.witness.lies.items()}
        yield _counter("obud_neighbors_distrusted", "Pseudonyms caught lying.", "lie", lies)

    def _condition(self) -> Iterator[Metric]:
        node, gauge = self._node, GaugeMetricFamily
        yield _gauge("obud_info", "Always 1.", "policy", {node.settings.policy: 1})
        yield gauge("obud_neighbors", "Pseudonyms accepted lately.", node.neighbor_count())
        yield gauge(
            "obud_credentials_remaining_seconds",
            "Until the last pseudonym runs out.",
            (node.credentials.not_after - clock.now()) / SECOND,
        )
        yield gauge(
            "obud_clock_offset_seconds",
            "Our clock less the neighbors' median, delay included.",
            node.skew.offset / SECOND,
        )
        yield gauge("obud_skewed_neighbors", "Senders beyond the skew limit.", node.skew.skewed)
        present = [each for each in node.receiver.neighbors.values() if each.present]
        closed = sum(not each.mac_open() for each in present)
        yield gauge("obud_mac_closed_neighbors", "Neighbors whose MACs do not count.", closed)
        problems = {each.value: int(each in node.health.problems) for each in Problem}
        yield _gauge("obud_problem", "1 while the problem lasts.", "problem", problems)

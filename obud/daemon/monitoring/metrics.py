"""Prometheus metrics. Counts are read from their owners at scrape time, not on the hot path."""

import json
import math
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from obud import __version__
from obud.base import clock, logs
from obud.base.http import NOT_FOUND, Response
from obud.base.units import SECOND
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.monitoring.readings import Readings

_WAITS = (0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_DISCOVERIES = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 3, 5, 10, 30)
_AGES = (0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 3)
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
    def __init__(self, health: Health, read: Callable[[], Readings]) -> None:
        self._health, self._read = health, read
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self.wait = self._histogram("beacon_wait", "From arrival to acceptance.", _WAITS)
        self.urgent_wait = self._histogram("urgent_wait", "The same, for urgent ones.", _WAITS)
        self.age = self._histogram(
            "awareness_age", "Of our newest beacon of each neighbor within 100 m, sampled.", _AGES
        )
        self.discovery = self._histogram(
            "discovery", "From a pseudonym's first beacon to finding it.", _DISCOVERIES
        )
        self.lateness = self._histogram(
            "beacon_lateness", "How long after its time our own beacon left.", _LATENESS
        )

    def _histogram(self, name: str, help: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"obud_{name}_seconds", help, buckets=buckets, registry=self._registry)

    def waited_s(self) -> float:
        """The sum of all accepted beacons' waits."""
        samples = (sample for family in self.wait.collect() for sample in family.samples)
        return next(sample.value for sample in samples if sample.name.endswith("_sum"))

    def respond(self, path: str) -> Response:
        if path in ("/metrics", "/"):
            return Response(generate_latest(self._registry), "text/plain; version=0.0.4")
        if path == "/health":
            health = self._health
            body = json.dumps(health.summary()).encode() + b"\n"
            return Response(body, "application/json", 503 if health.problems else 200)
        return NOT_FOUND

    def collect(self) -> Iterator[Metric]:
        now = self._read()
        yield from self._traffic(now)
        yield from self._condition(now)

    def _traffic(self, now: Readings) -> Iterator[Metric]:
        counter = CounterMetricFamily
        yield counter("obud_beacons_sent", "Beacons sent.", now.sent)
        yield counter("obud_datagrams_received", "Datagrams read.", now.received)
        yield counter("obud_socket_drops", "Datagrams lost in the kernel.", now.socket_drops)
        accepted = {route.value: count for route, count in now.accepted.items()}
        yield _counter("obud_beacons_accepted", "Beacons accepted, by route.", "by", accepted)
        yield counter("obud_beacons_forecast", "Those of them accepted by a seal.", now.forecast)
        dropped = {reason.value: count for reason, count in now.dropped.items()}
        yield _counter("obud_datagrams_dropped", "Datagrams dropped.", "reason", dropped)
        unsent = {reason.value: count for reason, count in now.unsent.items()}
        yield _counter("obud_messages_unsent", "One-off messages given up.", "reason", unsent)
        yield _gauge("obud_queue_length", "Beacons waiting.", "queue", now.queued)
        checks = counter("obud_signature_checks", "Checks made.", labels=["subject", "result"])
        for (subject, valid), count in now.checks.items():
            checks.add_metric([subject, "valid" if valid else "invalid"], count)
        yield checks
        yield counter("obud_verifier_busy_seconds", "Time spent on checks.", now.verifier_busy_s)
        yield counter("obud_beacons_retracted", "Accepted, then proven false.", now.retracted)
        yield counter(
            "obud_capture_missed", "Datagrams left out of the capture.", now.capture_missed
        )
        yield counter("obud_log_lines_lost", "Lines that could not be written.", logs.sink.lost)
        yield counter("obud_evidence_found", "Lies that can be proven.", now.evidence_found)
        lies = {lie.value: count for lie, count in now.lies.items()}
        yield _counter("obud_neighbors_distrusted", "Pseudonyms caught lying.", "lie", lies)

    def _condition(self, now: Readings) -> Iterator[Metric]:
        gauge = GaugeMetricFamily
        yield _gauge("obud_info", "Always 1.", "policy", {now.policy: 1})
        yield _gauge("obud_build_info", "Always 1.", "version", {__version__: 1})
        serial, age_s = now.list_serial, now.list_age_s(clock.now())
        yield gauge(
            "obud_list_serial", "The revocation list in force.", -1 if serial is None else serial
        )
        yield gauge(
            "obud_list_age_seconds", "Since it was made.", math.nan if age_s is None else age_s
        )
        yield gauge("obud_evidence_waiting", "Not handed in yet.", now.evidence_waiting)
        yield gauge("obud_neighbors", "Pseudonyms accepted lately.", now.neighbors)
        yield gauge(
            "obud_credentials_remaining_seconds",
            "Until the last pseudonym runs out.",
            (now.credentials_until - clock.now()) / SECOND,
        )
        yield gauge(
            "obud_clock_offset_seconds",
            "Our clock less the neighbors' median, delay included.",
            now.clock_offset_s,
        )
        yield gauge("obud_skewed_neighbors", "Senders beyond the skew limit.", now.skewed)
        yield gauge("obud_coarse_clock", "1 if our clock is too coarse for MACs.", now.coarse_clock)
        yield gauge(
            "obud_mac_closed_neighbors", "Neighbors whose MACs do not count.", now.mac_closed
        )
        problems = {each.value: int(each in self._health.problems) for each in Problem}
        yield _gauge("obud_problem", "1 while the problem lasts.", "problem", problems)

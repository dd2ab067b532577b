"""Every value that the daemon reports: to `status`, and so to records, and to Prometheus.

Each is read from its owner when someone asks, so reporting costs nothing on the hot path.
"""

from typing import Any, NamedTuple

from obud import __version__
from obud.base import clock, logs
from obud.base.units import SECOND
from obud.daemon.monitoring.health import Problem
from obud.daemon.node import Node


class Reading(NamedTuple):
    """One value, under its key in `status` and its metric's name. It may lack either."""

    key: str
    value: Any
    metric: str = ""
    """What follows `obud_`. This and the rest are as `base.metrics.metric` takes them."""
    help: str = ""
    labels: str = ""


def readings(node: Node) -> list[Reading]:
    """All readings, taken at one instant."""
    now = clock.now()
    return [*_vehicle(node, now), *_traffic(node), *_trust(node, now)]


def _vehicle(node: Node, now: int) -> list[Reading]:
    schedule, credentials = node.beaconer.schedule, node.renewals.credentials
    problems = {each: each in node.health.problems for each in Problem}
    skew, missed = node.time.skew, node.pump.capture.missed if node.pump.capture else 0
    offset = "Our clock less the neighbors' median, delay included."
    until, room = credentials.until(now), node.recorder.room_bytes
    left_s = (until - now) / SECOND
    return [
        *(Reading(*each) for each in node.health.summary().items()),
        Reading("", problems, "problem", "1 while the problem lasts.", "problem"),
        Reading("time", now / SECOND),
        Reading("vehicle", credentials.name, "name_info", "Always 1.", "name"),
        Reading("version", __version__, "build_info", "Always 1.", "version"),
        Reading("policy", node.settings.policy, "info", "Always 1.", "policy"),
        Reading("interface", node.settings.interface),
        Reading("station_type", node.beaconer.payloads.station_type),
        Reading("pseudonym", schedule.sender and schedule.sender.certificate.pseudonym.hex()),
        Reading("credentials_until", until / SECOND),
        Reading("", left_s, "credentials_remaining_seconds", "Until the pseudonyms run out."),
        Reading("beacon_hz", schedule.rate_hz),
        *(Reading(*each) for each in node.own.status()._asdict().items()),
        Reading("speed_sensor", node.own.sensor),
        Reading("", skew.offset / SECOND, "clock_offset_seconds", offset),
        Reading("", skew.skewed, "skewed_neighbors", "Senders beyond the skew limit."),
        Reading("", node.time.coarse, "coarse_clock", "1 if our clock is too coarse for MACs."),
        Reading("", missed, "capture_missed_total", "Datagrams left out of the capture."),
        Reading("recorder_room_bytes", room, "recorder_room_bytes", "What it may still write."),
        Reading("", logs.sink.lost, "log_lines_lost_total", "Lines that could not be written."),
    ]


def _traffic(node: Node) -> list[Reading]:
    counts, verifier = node.receiver.snapshot(), node.pump.verifier
    accepted, sealed, dropped = counts.accepted, counts.forecast, counts.dropped
    doubted = counts.doubted
    unsent, lost = node.beaconer.payloads.outbox.unsent, node.pump.radio.kernel_drops
    return [
        Reading("neighbors", counts.neighbors, "neighbors", "Pseudonyms accepted lately."),
        Reading(
            "", counts.mac_closed, "mac_closed_neighbors", "Neighbors whose MACs do not count."
        ),
        Reading("doubted_neighbors", counts.in_doubt, "doubted_neighbors", "Neighbors in doubt."),
        Reading("sent", node.beaconer.sent, "beacons_sent_total", "Beacons sent."),
        Reading("alerts_sent", node.alerting.sent, "alerts_sent_total", "Alerts sent.", "cause"),
        Reading("unsent", unsent, "messages_unsent_total", "One-off messages given up.", "reason"),
        Reading("received", counts.received, "datagrams_received_total", "Datagrams read."),
        Reading(
            "accepted", accepted, "beacons_accepted_total", "Beacons accepted, by route.", "by"
        ),
        Reading("forecast", sealed, "beacons_forecast_total", "Those of them accepted by a seal."),
        Reading("alerts", counts.alerts, "alerts_accepted_total", "Those of them that are alerts."),
        Reading("doubted", doubted, "beacons_doubted_total", "Those of them in doubt.", "reason"),
        Reading("dropped", dropped, "datagrams_dropped_total", "Datagrams dropped.", "reason"),
        Reading("queued", counts.queued, "queue_length", "Beacons waiting.", "queue"),
        Reading("waited_s", node.histograms.waited_s()),
        Reading("checks", sum(verifier.checks.values())),
        Reading("", verifier.checks, "signature_checks_total", "Checks made.", "subject result"),
        Reading("", verifier.busy_s, "verifier_busy_seconds_total", "Time spent on checks."),
        Reading("socket_drops", lost, "socket_drops_total", "Datagrams lost in the kernel."),
    ]


def _trust(node: Node, now: int) -> list[Reading]:
    evidence, found, listed = node.evidence, node.evidence.found, node.revocations.current
    age_s = None if listed is None or listed.made is None else (now - listed.made) / SECOND
    return [
        Reading("list_serial", listed and listed.serial),
        Reading(
            "", listed.serial if listed else -1, "list_serial", "The revocation list in force."
        ),
        Reading("list_age_s", age_s, "list_age_seconds", "Since it was made."),
        Reading("evidence_found", found, "evidence_found_total", "Lies that can be proven."),
        Reading("evidence_waiting", evidence.waiting, "evidence_waiting", "Not handed in yet."),
        Reading("", evidence.retracted, "beacons_retracted_total", "Accepted, then proven false."),
        Reading("", evidence.lies, "neighbors_distrusted_total", "Pseudonyms caught lying.", "lie"),
    ]

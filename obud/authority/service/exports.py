"""The service's metrics on its vehicles."""

from collections.abc import Iterable, Iterator

from prometheus_client.core import Metric

from obud.authority.issuer import Authority
from obud.authority.overview import Summary, vehicles
from obud.authority.schema import Contact
from obud.base.metrics import metric
from obud.pki.health import COUNTERS, GAUGES

OWN_PROBLEMS = "cloned", "damaged"
"""Those that the authority can find by itself."""
_OF_VEHICLES = {
    "last_contact_timestamp_seconds": ("last_contact", "When it last called."),
    "list_serial": ("list_serial", "The revocation list that it holds."),
    "credentials_end_timestamp_seconds": ("credentials_until", "When its pseudonyms run out."),
    "revoked": ("revoked", "1 if it is revoked."),
    "evidence": ("evidence", "Files that prove it to have lied."),
    "open_evidence": ("open_evidence", "Those of them against the keys that it has now."),
    "online": ("online", "1 if it has called in time."),
}


def metrics(authority: Authority, now_s: int, called: Iterable[Contact] = ()) -> Iterator[Metric]:
    fleet, last = list(vehicles(authority, now_s, called)), authority.lists.last()
    yield metric("authority_list_serial", "The newest list.", last.serial)
    recovery = "When a list last showed that revocations had been forgotten."
    yield metric("authority_recovery_timestamp_seconds", recovery, last.recovered_at_s)
    versions = {(each.name, each.version or ""): 1 for each in fleet}
    yield metric("vehicle_info", "Always 1.", versions, "vehicle version")
    problems = {(v.name, p): 1 for v in fleet for p in v.problems if p in OWN_PROBLEMS}
    yield metric("vehicle_problem", "1 while the problem lasts.", problems, "vehicle problem")
    for name, (field, help) in _OF_VEHICLES.items():
        known = {each.name: value for each in fleet if (value := getattr(each, field)) is not None}
        yield metric(f"vehicle_{name}", help, known, "vehicle")
    yield from _of_reports(fleet)


def _of_reports(fleet: list[Summary]) -> Iterator[Metric]:
    health = {(each.name, each.health): 1 for each in fleet}
    yield metric("vehicle_health", "Always 1.", health, "vehicle health")
    now = {(v.name, p): 1 for v in fleet for p in v.problems if p not in OWN_PROBLEMS}
    yield metric("vehicle_reported_problem", "1 while it reports it.", now, "vehicle problem")
    reports = {each.name: each.report for each in fleet if each.report}
    kinds = {
        (name, its["policy"], "roadside" if its["roadside"] else "vehicle"): 1
        for name, its in reports.items()
    }
    yield metric("vehicle_report_info", "Always 1.", kinds, "vehicle policy kind")
    times = {(name, p): s for name, its in reports.items() for p, s in its["trouble_s"].items()}
    trouble = "For how long it had the problem or was down, while it was offline too."
    yield metric("vehicle_trouble_seconds_total", trouble, times, "vehicle problem")
    numbers = (
        {"time": ("report_timestamp_seconds", "When its last report came.")} | COUNTERS | GAUGES
    )
    for field, (name, help) in numbers.items():
        known = {each: its[field] for each, its in reports.items() if its[field] is not None}
        yield metric(f"vehicle_{name}", help, known, "vehicle")

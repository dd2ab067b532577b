"""What the authority knows of each vehicle, for `obud pki fleet` and the service's metrics."""

from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client.core import Metric

from obud.authority.issuer import EVIDENCE_FOLDER, Authority
from obud.authority.schema import CONTACTS, FLAWS, REVOKED, Contact, Registered
from obud.base.metrics import metric
from obud.pki.store import Damaged

CLONED_FOR_S = 86_400
"""How long a clone is reported after it was last seen."""


class Summary(NamedTuple):
    """One vehicle's row. Times are Unix seconds, and None is unknown."""

    name: str
    joined: bool
    revoked: bool
    last_contact: int | None
    version: str | None
    list_serial: int | None
    credentials_until: int | None
    evidence: int
    """Files that prove it to have lied."""
    problems: dict[str, str]
    """`cloned` or `damaged`, with what to do."""


def clone_warning(contact: Contact | None, now_s: int) -> str | None:
    if (
        contact is None
        or not contact.cloned_at_s
        or abs(now_s - contact.cloned_at_s) > CLONED_FOR_S
    ):
        return None
    return (
        f"{contact.name} is cloned: two boards call with its credentials, and cannot hear each "
        "other; empty the credentials folder on all but one, and join those under new names"
    )


def flaws(authority: Authority) -> list[str]:
    """What an upgrade could not take over."""
    found = authority.database.select(FLAWS, "true")
    return [each.message for each in found if (authority.folder / each.path).exists()]


def vehicles(authority: Authority, now_s: int) -> Iterator[Summary]:
    contacts = {each.name: each for each in authority.database.salvage(CONTACTS, "true")[0]}
    evidence = authority.folder / EVIDENCE_FOLDER
    accused = {each.name for each in evidence.glob("*")}
    for name in authority.records.names():
        vehicle, contact, problems = Registered(name), contacts.get(name), {}
        until_s = contact.until_s if contact else 0
        try:
            vehicle = authority.records.get(name)
            until_s = until_s if contact else authority.records.end_of(vehicle)
        except Damaged as damage:
            problems["damaged"] = str(damage)
        if warning := clone_warning(contact, now_s):
            problems["cloned"] = warning
        yield Summary(
            name=name,
            joined=bool(vehicle.key),
            revoked=vehicle.state == REVOKED,
            last_contact=contact.time_s if contact else None,
            version=contact.version if contact else None,
            list_serial=contact.serial if contact and contact.serial >= 0 else None,
            credentials_until=until_s or None,
            evidence=len(list((evidence / name).glob("*.evidence"))) if name in accused else 0,
            problems=problems,
        )


_OF_VEHICLES = {
    "last_contact_timestamp_seconds": ("last_contact", "When it last called."),
    "list_serial": ("list_serial", "The revocation list that it holds."),
    "credentials_end_timestamp_seconds": ("credentials_until", "When its pseudonyms run out."),
    "revoked": ("revoked", "1 if it is revoked."),
    "evidence": ("evidence", "Files that prove it to have lied."),
}


def metrics(authority: Authority, now_s: int) -> Iterator[Metric]:
    fleet, last = list(vehicles(authority, now_s)), authority.lists.last()
    yield metric("authority_list_serial", "The newest list.", last.serial)
    recovery = "When a list last showed that revocations had been forgotten."
    yield metric("authority_recovery_timestamp_seconds", recovery, last.recovered_at_s)
    versions = {(each.name, each.version or ""): 1 for each in fleet}
    yield metric("vehicle_info", "Always 1.", versions, "vehicle version")
    problems = {(each.name, problem): 1 for each in fleet for problem in each.problems}
    yield metric("vehicle_problem", "1 while the problem lasts.", problems, "vehicle problem")
    for name, (field, help) in _OF_VEHICLES.items():
        known = {each.name: value for each in fleet if (value := getattr(each, field)) is not None}
        yield metric(f"vehicle_{name}", help, known, "vehicle")

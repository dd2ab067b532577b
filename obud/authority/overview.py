"""What the authority knows of each vehicle, for `obud pki fleet` and the metrics."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from obud.authority.issuer import EVIDENCE_FOLDER, Authority
from obud.authority.reports import Received
from obud.authority.schema import CONTACTS, FLAWS, REVOKED, Contact, Registered
from obud.base.text import printable
from obud.pki.health import COUNTERS, GAUGES, UNKNOWN, UPLOAD
from obud.pki.messages import LATE_S, WAIT_S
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
    """Each problem with its remedy: `cloned`, `damaged`, and those of a current report."""
    open_evidence: int
    """How many of its evidence files are against the keys that it has now."""
    online: bool
    health: str
    report: dict[str, Any] | None
    """Its last report, however old."""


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


def _reported(name: str, problem: str) -> str:
    if problem == UPLOAD:
        return f"{name} cannot upload its records; the log of its 'obud sync' says why"
    return f"{name} reports {problem}; 'obud status' on it says what to do"


def _described(received: Received) -> dict[str, Any]:
    time_s, report = received
    numbers = dict(report.numbers)
    return {
        "time": time_s,
        "health": report.health,
        "problems": report.problems,
        "policy": printable(report.policy),
        "roadside": bool(report.roadside),
        **{name: numbers.get(name) for name in COUNTERS | GAUGES},
        "trouble_s": dict(report.trouble_s),
        "changes": [
            dict(zip(("time", "health", "problems"), c, strict=True)) for c in report.changes
        ],
    }


def _standing(contact: Contact | None, last: Received | None, now_s: int) -> tuple[bool, bool]:
    """Whether it is online, and whether its last report still says how it is."""
    silent_s = last.report.silent_s if last else WAIT_S + LATE_S
    heard_s = [each.time_s for each in (contact, last) if each]
    online = any(abs(now_s - each) <= silent_s for each in heard_s)
    return online, bool(
        online and last and abs(now_s - last.time_s) <= last.report.next_s + silent_s
    )


def vehicles(authority: Authority, now_s: int, called: Iterable[Contact] = ()) -> Iterator[Summary]:
    """A summary of each vehicle. `called` has contacts that are newer than the database's."""
    stored, _ = authority.database.salvage(CONTACTS, "true")
    contacts = {each.name: each for each in (*stored, *called)}
    accused = {each.name for each in (authority.folder / EVIDENCE_FOLDER).glob("*")}
    for name in authority.records.names():
        vehicle, contact, problems = Registered(name), contacts.get(name), {}
        until_s = contact.until_s if contact else 0
        try:
            vehicle = authority.records.get(name)
            until_s = until_s if contact else authority.records.end_of(vehicle)
        except Damaged as damage:
            problems["damaged"] = str(damage)
        online, is_current = _standing(contact, last := authority.reports.last(name), now_s)
        if last and is_current:
            problems = {each: _reported(name, each) for each in last.report.problems} | problems
        if warning := clone_warning(contact, now_s):
            problems["cloned"] = warning
        lies, open_lies = authority.evidence_against(name) if name in accused else (0, 0)
        yield Summary(
            name=name,
            joined=bool(vehicle.key),
            revoked=vehicle.state == REVOKED,
            last_contact=contact.time_s if contact else None,
            version=contact.version if contact else None,
            list_serial=contact.serial if contact and contact.serial >= 0 else None,
            credentials_until=until_s or None,
            evidence=lies,
            problems=problems,
            open_evidence=open_lies,
            online=online,
            health=last.report.health if last and is_current else UNKNOWN,
            report=last and _described(last),
        )

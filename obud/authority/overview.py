"""What the authority knows of each vehicle, for `obud pki fleet` and the service's metrics."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from prometheus_client.core import Metric

from obud import __version__
from obud.authority.issuer import Authority
from obud.authority.records import end_of
from obud.base.metrics import metric
from obud.base.text import printable
from obud.base.units import SECOND
from obud.pki import store
from obud.pki.messages import Hello

CONTACT = store.Format("contact", (int, str, int, int), "delete it", private=True)
"""When it last called, its version, the end of its credentials, and its list's serial + 1."""
EVIDENCE = "evidence"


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


def note_contact(authority: Authority, name: str, hello: Hello, now: int) -> None:
    """It is not flushed, and a failure is passed over: nothing depends on it."""
    path, version = authority.folder / "contacts" / name, printable(hello.version)[:32]
    serial = hello.serial + 1 if hello.digest else 0
    with suppress(store.StoreError):
        store.make_folder(path.parent)
        data = CONTACT.encode(
            [now // SECOND, version, min(hello.until_s, 2**32), min(serial, 2**53)]
        )
        store.write_bytes(path, data, 0o600, replace=True, flush=False)


def vehicles(authority: Authority) -> Iterator[Summary]:
    revoked = set(authority.lists.revoked()[1])
    for name in authority.records.names():
        contact, version, until_s, serial = None, None, 0, 0
        with suppress(store.StoreError):
            contact, version, until_s, serial = CONTACT.read(authority.folder / "contacts" / name)
        if contact is None:
            until_s = end_of(authority.records.issued_to(name))
        yield Summary(
            name=name,
            joined=authority.records.member(name) is not None,
            revoked=name in revoked,
            last_contact=contact,
            version=version,
            list_serial=serial - 1 if serial else None,
            credentials_until=until_s or None,
            evidence=len(list((authority.folder / EVIDENCE / name).glob("*.evidence"))),
        )


_OF_VEHICLES = {
    "last_contact_timestamp_seconds": ("last_contact", "When it last called."),
    "list_serial": ("list_serial", "The revocation list that it holds."),
    "credentials_end_timestamp_seconds": ("credentials_until", "When its pseudonyms run out."),
    "revoked": ("revoked", "1 if it is revoked."),
    "evidence": ("evidence", "Files that prove it to have lied."),
}


def metrics(authority: Authority) -> Iterator[Metric]:
    fleet, lists = list(vehicles(authority)), authority.lists
    yield metric("authority_info", "Always 1.", __version__, "version")
    yield metric("authority_list_serial", "The newest list.", lists.revoked()[0])
    recovery = "When a list last showed that revocations had been forgotten."
    yield metric("authority_recovery_timestamp_seconds", recovery, lists.history().recovered_at_s)
    versions = {(each.name, each.version or ""): 1 for each in fleet}
    yield metric("vehicle_info", "Always 1.", versions, "vehicle version")
    for name, (field, help) in _OF_VEHICLES.items():
        known = {each.name: value for each in fleet if (value := getattr(each, field)) is not None}
        yield metric(f"vehicle_{name}", help, known, "vehicle")

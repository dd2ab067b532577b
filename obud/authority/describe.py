"""What `obud pki show` says of each stored thing."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

from obud.authority import issuer, schema, upgrade
from obud.authority.backup import authority_in
from obud.authority.database import DATABASE_FILE
from obud.base.text import utc
from obud.base.units import SECOND
from obud.pki import credentials, store
from obud.pki.evidence import EVIDENCE, Evidence
from obud.pki.membership import MEMBERSHIP, Membership
from obud.pki.revocation import REVOCATIONS, RevocationList
from obud.protocol.wire import crypto

Rows = Iterator[tuple[str, object]]
_ONLY_NAMED = {"member", "contact", "invitation", "list history", "left-off pseudonyms", "tickets"}
_ONLY_NAMED |= {"logbook", "health report"}


def describe(path: Path, now: int) -> list[tuple[str, object]]:
    if path.is_dir():
        names = (credentials.KEY_FILE, credentials.PSEUDONYMS_FILE, credentials.PUBLIC_KEY_FILE)
        held = [path / name for name in names if (path / name).exists()]
        if not held:
            raise store.StoreError(f"{path} holds neither an authority nor credentials")
        path = held[0]
    if path.name == DATABASE_FILE:
        path = path.with_name(credentials.KEY_FILE)
    if path.is_file() and zipfile.is_zipfile(path):
        return [("kind", "backup"), ("issuer", crypto.issuer_of(authority_in(path)).hex())]
    return list(_rows(path, now))


def _rows(path: Path, now: int) -> Rows:
    match kind := store.kind_of(path):
        case issuer.PRIVATE_KEY.kind:
            yield from _authority(issuer.Authority(path.parent))
        case credentials.PSEUDONYMS.kind:
            yield from _credentials(credentials.Credentials.load(path.parent), now)
        case credentials.PUBLIC_KEY.kind:
            yield "kind", "authority's public key"
            yield "issuer", crypto.issuer_of(credentials.read_authority_key(path)).hex()
        case upgrade.VEHICLE.kind:
            ends = [end_s for _, _, end_s in upgrade.VEHICLE.read(path)]
            yield from (("kind", kind), ("issued", _span(len(ends), max(ends, default=0))))
        case upgrade.REVOKED.kind if upgrade.is_marker(path):
            yield "kind", f"a marker, which says that the records are in {DATABASE_FILE}"
        case upgrade.REVOKED.kind:
            serial, names = upgrade.REVOKED.read(path)
            yield from (("kind", kind), ("serial", serial), ("revoked", ", ".join(names)))
        case REVOCATIONS.kind:
            found = RevocationList.decode(store.read_bytes(path, REVOCATIONS.remedy), path)
            yield "kind", "revocation list, signature not checked"
            yield from (("issuer", found.issuer.hex()), ("serial", found.serial))
            yield "made", "unknown" if found.made is None else utc(found.made)
            yield "pseudonyms", len(found.pseudonyms())
        case MEMBERSHIP.kind:
            member = Membership.read(path)
            yield from (("kind", kind), ("vehicle", member.name), ("authority", member.url))
        case EVIDENCE.kind:
            accused = Evidence.read(path).accused
            yield "kind", "evidence of a false hint; 'obud pki evidence' checks it"
            yield from (("accused", accused.pseudonym.hex()), ("time", utc(accused.time)))
        case _ if kind in _ONLY_NAMED:
            yield "kind", kind
        case _:
            raise store.StoreError(f"{path} holds {kind[:40]!r}, which this obud does not know")


def _authority(authority: issuer.Authority) -> Rows:
    yield "kind", "authority"
    yield "issuer", crypto.issuer_of(authority.public_key).hex()
    records = authority.records
    for name in records.names():
        try:
            vehicle = records.get(name)
            span = _span(records.count(vehicle), records.end_of(vehicle))
            yield "vehicle", f"{name}, {'revoked' if vehicle.state == schema.REVOKED else span}"
        except store.Damaged as damage:
            yield "vehicle", f"{name}: {damage}"


def _span(count: int, end_s: int) -> str:
    return f"{count} pseudonyms until {utc(end_s * SECOND)}"


def _credentials(held: credentials.Credentials, now: int) -> Rows:
    first, current = held.pseudonyms[0].certificate, held.at(now)
    lifetime_s = (first.not_after - first.not_before) // SECOND
    yield "kind", "credentials"
    yield "vehicle", held.name
    yield "issuer", first.issuer.hex()
    yield "pseudonyms", f"{len(held.pseudonyms)}, of {lifetime_s} s each"
    yield "valid", f"{utc(held.not_before)} to {utc(held.not_after)}"
    if held.until(now) < held.not_after:
        yield "gap", f"from {utc(held.until(now))}"
    yield "current", current.certificate.pseudonym.hex() if current else "none is valid now"

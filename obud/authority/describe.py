"""What `obud pki show` says of each stored thing."""

from collections.abc import Iterator
from pathlib import Path

from obud.authority import issuer, lists, records
from obud.authority.records import end_of
from obud.base.text import utc
from obud.base.units import SECOND
from obud.pki import credentials, store
from obud.pki.evidence import EVIDENCE, Evidence
from obud.pki.membership import MEMBERSHIP, Membership
from obud.pki.revocation import REVOCATIONS, RevocationList
from obud.protocol.wire import crypto

Rows = Iterator[tuple[str, object]]


def describe(path: Path, now: int) -> list[tuple[str, object]]:
    if path.is_dir():
        names = (credentials.KEY_FILE, credentials.PSEUDONYMS_FILE, credentials.PUBLIC_KEY_FILE)
        held = [path / name for name in names if (path / name).exists()]
        if not held:
            raise store.StoreError(f"{path} holds neither an authority nor credentials")
        path = held[0]
    kind = store.kind_of(path)
    if kind in ("member", "contact", "invitation", "list history", "left-off pseudonyms"):
        return [("kind", kind)]
    if kind not in _DESCRIBERS:
        raise store.StoreError(f"{path} holds {kind[:40]!r}, which this obud does not know")
    return list(_DESCRIBERS[kind](path, now))


def _public_key(path: Path, _now: int) -> Rows:
    yield "kind", "authority's public key"
    yield "issuer", crypto.issuer_of(credentials.read_authority_key(path)).hex()


def _authority(path: Path, _now: int) -> Rows:
    authority = issuer.Authority(path.parent)
    yield "kind", "authority"
    yield "issuer", crypto.issuer_of(authority.public_key).hex()
    revoked = authority.lists.revoked()[1]
    for name in authority.records.names():
        state = "revoked" if name in revoked else _span(authority.records.issued_to(name))
        yield "vehicle", f"{name}, {state}"


def _span(issued: list[records.Issued]) -> str:
    end_s = end_of(issued)
    return f"{len(issued)} pseudonyms until {utc(end_s * SECOND)}"


def _vehicle_record(path: Path, _now: int) -> Rows:
    yield "kind", "vehicle record"
    yield "issued", _span(records.VEHICLE.read(path))


def _credentials(path: Path, now: int) -> Rows:
    held = credentials.Credentials.load(path.parent)
    first, current = held.pseudonyms[0].certificate, held.at(now)
    lifetime_s = (first.not_after - first.not_before) // SECOND
    yield "kind", "credentials"
    yield "vehicle", held.name
    yield "issuer", first.issuer.hex()
    yield "pseudonyms", f"{len(held.pseudonyms)}, of {lifetime_s} s each"
    yield "valid", f"{utc(held.not_before)} to {utc(held.not_after)}"
    yield "current", current.certificate.pseudonym.hex() if current else "none is valid now"


def _revocation_record(path: Path, _now: int) -> Rows:
    serial, names = lists.REVOKED.read(path)
    yield "kind", "revocation record"
    yield "serial", serial
    yield "revoked", ", ".join(names)


def _revocation_list(path: Path, _now: int) -> Rows:
    found = RevocationList.decode(store.read_bytes(path, REVOCATIONS.remedy), path)
    yield "kind", "revocation list, signature not checked"
    yield "issuer", found.issuer.hex()
    yield "serial", found.serial
    yield "made", "unknown" if found.made is None else utc(found.made)
    yield "pseudonyms", len(found.pseudonyms())


def _membership(path: Path, _now: int) -> Rows:
    found = Membership.read(path)
    yield "kind", "membership"
    yield "vehicle", found.name
    yield "authority", found.url


def _evidence(path: Path, _now: int) -> Rows:
    accused = Evidence.read(path).accused
    yield "kind", "evidence of a false hint; 'obud pki evidence' checks it"
    yield "accused", accused.pseudonym.hex()
    yield "time", utc(accused.time)


_DESCRIBERS = {
    MEMBERSHIP.kind: _membership,
    lists.REVOKED.kind: _revocation_record,
    REVOCATIONS.kind: _revocation_list,
    EVIDENCE.kind: _evidence,
    credentials.PUBLIC_KEY.kind: _public_key,
    credentials.PSEUDONYMS.kind: _credentials,
    issuer.PRIVATE_KEY.kind: _authority,
    records.VEHICLE.kind: _vehicle_record,
}

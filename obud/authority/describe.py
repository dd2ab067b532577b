"""What `obud pki show` says of each stored thing."""

from collections.abc import Iterator
from pathlib import Path

from obud.authority import issuer, lists, records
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
        case records.VEHICLE.kind:
            yield from (("kind", kind), ("issued", _span(records.VEHICLE.read(path))))
        case lists.REVOKED.kind:
            serial, names = lists.REVOKED.read(path)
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
        case "member" | "contact" | "invitation" | "list history" | "left-off pseudonyms":
            yield "kind", kind
        case _:
            raise store.StoreError(f"{path} holds {kind[:40]!r}, which this obud does not know")


def _authority(authority: issuer.Authority) -> Rows:
    yield "kind", "authority"
    yield "issuer", crypto.issuer_of(authority.public_key).hex()
    revoked = authority.lists.revoked()[1]
    for name in authority.records.names():
        state = "revoked" if name in revoked else _span(authority.records.issued_to(name))
        yield "vehicle", f"{name}, {state}"


def _span(issued: list[records.Issued]) -> str:
    return f"{len(issued)} pseudonyms until {utc(records.end_of(issued) * SECOND)}"


def _credentials(held: credentials.Credentials, now: int) -> Rows:
    first, current = held.pseudonyms[0].certificate, held.at(now)
    lifetime_s = (first.not_after - first.not_before) // SECOND
    yield "kind", "credentials"
    yield "vehicle", held.name
    yield "issuer", first.issuer.hex()
    yield "pseudonyms", f"{len(held.pseudonyms)}, of {lifetime_s} s each"
    yield "valid", f"{utc(held.not_before)} to {utc(held.not_after)}"
    yield "current", current.certificate.pseudonym.hex() if current else "none is valid now"

"""The authority's signed list of revoked pseudonyms."""

from dataclasses import astuple, dataclass
from pathlib import Path

import cbor2
from nacl.signing import SigningKey

from obud.pki.store import Format, StoreError, read_bytes
from obud.protocol.constants import ISSUER_SIZE, PSEUDONYM_SIZE, SIGNATURE_SIZE
from obud.protocol.wire import crypto

REVOCATIONS = Format(
    "revocation list",
    (ISSUER_SIZE, int, bytes, SIGNATURE_SIZE),
    "get a whole one from 'obud pki revoke'",
)


@dataclass(frozen=True)
class RevocationList:
    issuer: bytes
    serial: int
    """Each list has a higher one than the last, and replaces it."""
    listed: bytes
    """The pseudonyms, end to end."""
    signature: bytes

    @classmethod
    def issue(cls, authority: SigningKey, serial: int, pseudonyms: set[bytes]) -> "RevocationList":
        # Sorted, so that their order does not tell which belong to one vehicle.
        terms = crypto.issuer_of(bytes(authority.verify_key)), serial, b"".join(sorted(pseudonyms))
        return cls(*terms, crypto.sign(authority, crypto.REVOCATION, cbor2.dumps(terms)))

    @classmethod
    def decode(cls, data: bytes, source: object) -> "RevocationList":
        """Nothing is verified yet."""
        found = cls(*REVOCATIONS.decode(data, source))
        if len(found.listed) % PSEUDONYM_SIZE:
            raise REVOCATIONS.damaged(source, "a pseudonym is cut off")
        return found

    @classmethod
    def read(cls, path: Path, authority: bytes) -> "RevocationList":
        found = cls.decode(read_bytes(path, REVOCATIONS.remedy), path)
        found.verify(authority, path)
        return found

    def verify(self, authority: bytes, source: object) -> None:
        if self.issuer != crypto.issuer_of(authority):
            raise StoreError(f"{source} is from another authority; use a list from our own")
        terms = cbor2.dumps([self.issuer, self.serial, self.listed])
        if not crypto.verify(authority, crypto.REVOCATION, terms, self.signature):
            raise REVOCATIONS.damaged(source, "its signature is wrong")

    def write(self, path: Path) -> None:
        REVOCATIONS.write(path, astuple(self), replace=True)

    def pseudonyms(self) -> frozenset[bytes]:
        starts = range(0, len(self.listed), PSEUDONYM_SIZE)
        return frozenset(self.listed[at : at + PSEUDONYM_SIZE] for at in starts)

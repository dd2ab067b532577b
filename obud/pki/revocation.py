from collections.abc import Iterable
from dataclasses import astuple, dataclass
from hashlib import blake2b
from pathlib import Path

import cbor2
from nacl.signing import SigningKey

from obud.base.units import SECOND
from obud.pki import shapes
from obud.pki.pseudonyms import Pseudonyms
from obud.pki.store import Format, StoreError, read_bytes
from obud.protocol.constants import ISSUER_SIZE, PSEUDONYM_SIZE, SIGNATURE_SIZE
from obud.protocol.wire import crypto

LIST_FILE = "revoked.crl"
"""Its name in an authority's folder, and in that of a vehicle that has joined."""
DIGEST_SIZE = 16
_DATE = b"\0\0\0\0obudmade"
"""With four bytes of Unix time, it stands first among the pseudonyms. A reader that does not know
of it takes it for one that nobody has."""

REVOCATIONS = Format(
    "revocation list",
    (ISSUER_SIZE, int, bytes, SIGNATURE_SIZE),
    "get a new one from 'obud pki list'",
)
_CHANGES = (int, int, [int], bytes, SIGNATURE_SIZE)
"""A later list's serial and date, the places of the pseudonyms that it drops, those that it adds,
and its signature."""


def _listed(pseudonyms: Iterable[bytes], now: int) -> bytes:
    """The date, and the pseudonyms sorted, so that their order does not tell whose they are."""
    return b"".join([_DATE + (now // SECOND % 2**32).to_bytes(4), *sorted(set(pseudonyms))])


@dataclass(frozen=True)
class RevocationList:
    """The authority's signed list of revoked pseudonyms."""

    issuer: bytes
    serial: int
    """Each list has a higher one than the last, and replaces it."""
    listed: bytes
    """The pseudonyms, end to end."""
    signature: bytes

    @classmethod
    def issue(
        cls, authority: SigningKey, serial: int, pseudonyms: Iterable[bytes], now: int
    ) -> "RevocationList":
        terms = crypto.issuer_of(bytes(authority.verify_key)), serial, _listed(pseudonyms, now)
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

    @property
    def made(self) -> int | None:
        """When it was made, or None if it has no date."""
        dated = self.listed.startswith(_DATE)
        return int.from_bytes(self.listed[len(_DATE) : PSEUDONYM_SIZE]) * SECOND if dated else None

    @property
    def digest(self) -> bytes:
        return blake2b(self.signature, digest_size=DIGEST_SIZE, person=b"obud1 list").digest()

    def encode(self) -> bytes:
        return REVOCATIONS.encode(astuple(self))

    def write(self, path: Path) -> None:
        REVOCATIONS.write(path, astuple(self), replace=True)

    def pseudonyms(self) -> Pseudonyms:
        return Pseudonyms(self.listed if self.made is None else self.listed[PSEUDONYM_SIZE:])

    def changes_since(self, earlier: "RevocationList") -> bytes:
        """What `changed` needs to turn the earlier list into this one."""
        old, new = earlier.pseudonyms(), self.pseudonyms()
        staying = set(new)
        dropped = [place for place, each in enumerate(old) if each not in staying]
        made_s = (self.made or 0) // SECOND
        return cbor2.dumps([self.serial, made_s, dropped, new.without(old), self.signature])

    def changed(self, changes: bytes, source: object) -> "RevocationList":
        """The later list. Nothing is verified yet."""
        try:
            serial, made_s, places, added, signature = shapes.loads(changes, _CHANGES)
        except ValueError as error:
            raise REVOCATIONS.damaged(source, error) from error
        dropped = set(places)
        staying = (each for place, each in enumerate(self.pseudonyms()) if place not in dropped)
        listed = _listed([*staying, *Pseudonyms(added)], made_s * SECOND)
        return RevocationList(self.issuer, serial, listed, signature)

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from nacl.signing import SigningKey

from obud.base.units import SECOND
from obud.pki.store import Format, StoreError, make_folder
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.certificate import Certificate, Credential

KEY_FILE = "authority.key"
PUBLIC_KEY_FILE = "authority.pub"
PSEUDONYMS_FILE = "pseudonyms.key"
MAX_LIFETIME_S = 86_400
MAX_PSEUDONYMS = 20_000
"""The most that a vehicle is offered at once."""
POSSIBLE_S = range(1_577_836_800, 4_102_444_800)
"""A clock that reads a time outside the years 2020 to 2099 is surely wrong."""

_ENROLL = "make credentials with 'obud pki enroll'"
PUBLIC_KEY = Format("authority public key", 32, _ENROLL)
PSEUDONYMS = Format("pseudonyms", (str, [(certificate.SIZE, 32)]), _ENROLL, private=True)


def read_authority_key(path: Path) -> bytes:
    """The authority's public key, from its file or from a folder that holds it."""
    key: bytes = PUBLIC_KEY.read(path / PUBLIC_KEY_FILE if path.is_dir() else path)
    return key


@dataclass(frozen=True)
class Credentials:
    """A vehicle's folder: the authority's public key, and pseudonyms with their private keys."""

    name: str
    authority: bytes
    pseudonyms: list[Credential]
    """In order of time, never empty, never overlapping."""

    @property
    def not_before(self) -> int:
        return self.pseudonyms[0].certificate.not_before

    @property
    def not_after(self) -> int:
        return self.pseudonyms[-1].certificate.not_after

    def at(self, now: int) -> Credential | None:
        index = bisect_right(self.pseudonyms, now, key=lambda c: c.certificate.not_before)
        if index and now < self.pseudonyms[index - 1].certificate.not_after:
            return self.pseudonyms[index - 1]
        return None

    def until(self, now: int) -> int:
        """When they run out, or did so. Pseudonyms beyond a gap count only once it has passed."""
        return next((end for end, start in self._gaps if start > now), self.not_after)

    def next_start(self, now: int) -> int:
        """The end of the time without a pseudonym that `now` lies in."""
        starts = (self.not_before, *(start for _, start in self._gaps))
        return next(each for each in starts if each > now)

    @cached_property
    def _gaps(self) -> list[tuple[int, int]]:
        pairs = pairwise(each.certificate for each in self.pseudonyms)
        return [(a.not_after, b.not_before) for a, b in pairs if a.not_after < b.not_before]

    def stored(self) -> tuple[str, list[tuple[bytes, bytes]]]:
        return self.name, [(each.certificate.raw, each.seed) for each in self.pseudonyms]

    def save(self, folder: Path, replace: bool = False) -> None:
        make_folder(folder)
        PSEUDONYMS.write(folder / PSEUDONYMS_FILE, self.stored(), replace)
        PUBLIC_KEY.write(folder / PUBLIC_KEY_FILE, self.authority, replace=True)

    @classmethod
    def load(cls, folder: Path) -> "Credentials":
        path = folder / PSEUDONYMS_FILE
        return cls.checked(PSEUDONYMS.read(path), read_authority_key(folder), path)

    @classmethod
    def checked(
        cls, stored: tuple[str, list[tuple[bytes, bytes]]], authority: bytes, source: object
    ) -> "Credentials":
        name, pairs = stored
        try:
            pseudonyms = [Credential(Certificate.parse(raw), seed) for raw, seed in pairs]
        except ValueError as error:
            raise PSEUDONYMS.damaged(source, error) from error
        certificates = [each.certificate for each in pseudonyms]
        lives = [each.not_after - each.not_before for each in certificates]
        overlap = any(a.not_after > b.not_before for a, b in pairwise(certificates))
        if overlap or not lives or not 0 < min(lives) <= max(lives) <= MAX_LIFETIME_S * SECOND:
            raise PSEUDONYMS.damaged(source, "its validity periods are wrong")
        issuer = crypto.issuer_of(authority)
        if any(each.issuer != issuer for each in certificates):
            raise StoreError(
                f"{source} is from another authority than {PUBLIC_KEY_FILE}; {_ENROLL}"
            )
        # The checksum has ruled out damage. A sample keeps start-up quick on a small board.
        for each in pseudonyms[:: len(pseudonyms) // 32 + 1]:
            if bytes(SigningKey(each.seed).verify_key) != each.certificate.public_key:
                raise PSEUDONYMS.damaged(source, "a private key does not fit its certificate")
            if not each.certificate.issued_by(authority):
                raise PSEUDONYMS.damaged(source, "a certificate's signature is wrong")
        return cls(name, authority, pseudonyms)

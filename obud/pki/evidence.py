"""Proof of a false hint: a liar's signed beacon, and the forgery that it vouched for.

An honest vehicle hints only at beacons that pass its Ed25519, whichever that is. A forgery counts
here only if it passes none, and a hint covers every byte that is checked. So framing a vehicle
takes a forged signature or a hash collision.
"""

from dataclasses import dataclass
from pathlib import Path

from obud.pki.store import Format, StoreError, read_bytes
from obud.protocol.wire.beacon import Beacon, MalformedBeacon

EVIDENCE = Format("evidence", (bytes, bytes), "copy it again from the vehicle that wrote it")
MAX_FILES = 1000
"""The most evidence files in a vehicle's state folder."""


@dataclass(frozen=True)
class Evidence:
    """Two beacons. They prove nothing until `liar` has checked them."""

    accused: Beacon
    forgery: Beacon

    @classmethod
    def decode(cls, data: bytes, source: object) -> "Evidence":
        try:
            return cls(*map(Beacon, EVIDENCE.decode(data, source)))
        except MalformedBeacon as error:
            raise EVIDENCE.damaged(source, "a beacon in it is malformed") from error

    @classmethod
    def read(cls, path: Path) -> "Evidence":
        return cls.decode(read_bytes(path, EVIDENCE.remedy), path)

    def write(self, path: Path) -> None:
        EVIDENCE.write(path, [self.accused.raw, self.forgery.raw])

    def liar(self, authority: bytes, source: object) -> bytes:
        """The pseudonym that this proves to have lied."""
        accused, forgery = self.accused, self.forgery
        if not accused.certified_by(authority):
            flaw = "the accused has no certificate from this authority"
        elif not accused.signed():
            flaw = "the accused did not sign the beacon with the hint"
        elif forgery.digest not in accused.hints:
            flaw = "the accused's beacon has no hint for the other"
        elif forgery.certified_by(authority) and forgery.signed():
            flaw = "the beacon that the accused vouched for is genuine"
        elif forgery.could_pass(authority):
            flaw = "some implementations of Ed25519 accept the beacon that the accused vouched for"
        else:
            return accused.pseudonym
        raise StoreError(f"{source} proves nothing: {flaw}")

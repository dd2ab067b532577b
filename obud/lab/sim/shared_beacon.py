"""The simulator's caches. Each holds a result that depends on a datagram's bytes alone."""

from hashlib import blake2b

from obud.protocol.constants import SIGNATURE_SIZE, SLOT
from obud.protocol.native import mypyc_attr
from obud.protocol.wire.beacon import Beacon


def quick_signature(signed_part: bytes) -> bytes:
    """A hash in place of Ed25519, which would be a quarter of the work under `--crowd`.

    No attack knows of it, and no daemon accepts it.
    """
    return blake2b(signed_part, digest_size=SIGNATURE_SIZE, person=b"obud crowd").digest()


@mypyc_attr(acyclic=True)
class SharedBeacon(Beacon):
    """One transmission. It is really decoded and checked, but once for all receivers."""

    __slots__ = ("_certified", "_fits_under", "_follows", "_mac_key", "_signed", "arrival")

    def __init__(self, raw: bytes, arrival: int) -> None:
        super().__init__(raw)
        self.arrival = arrival
        self._signed: bool | None = None
        self._certified: tuple[bytes, bool] | None = None
        self._mac_key = b""
        """The key under which its MAC has fitted."""
        self._follows: tuple[bytes, ...] = ()
        self._fits_under: tuple[bytes, ...] = ()
        """The digests of beacons for which `continues` and `mac_fits` have held."""

    def signed(self) -> bool:
        if self._signed is None:
            self._signed = self.signature == quick_signature(self.signed_part) or super().signed()
        return self._signed

    def certified_by(self, authority: bytes) -> bool:
        if self._certified is None or self._certified[0] != authority:
            self._certified = authority, super().certified_by(authority)
        return self._certified[1]

    def continues(self, earlier: Beacon) -> bool:
        if earlier.digest not in self._follows:
            if not super().continues(earlier):
                return False
            self._follows += (earlier.digest,)
        return True

    def mac_fits(self, later: Beacon) -> bool:
        if later.digest not in self._fits_under:
            key = later.key_at(self.time + SLOT)
            if key != self._mac_key and not super().mac_fits(later):
                return False
            self._mac_key = key
            self._fits_under += (later.digest,)
        return True

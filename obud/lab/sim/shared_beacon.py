"""The simulator's caches. Each holds a result that depends on a datagram's bytes alone."""

from obud.protocol.constants import SLOT
from obud.protocol.native import mypyc_attr
from obud.protocol.wire.beacon import Beacon


@mypyc_attr(acyclic=True)
class SharedBeacon(Beacon):
    """One transmission. It is really decoded and checked, but once for all receivers."""

    __slots__ = ("_certified", "_fitting_key", "_follows", "_signed", "arrival")

    def __init__(self, raw: bytes, arrival: int) -> None:
        super().__init__(raw)
        self.arrival = arrival
        self._signed: bool | None = None
        self._certified: bool | None = None
        self._follows: bytes | None = None
        self._fitting_key: bytes | None = None

    def share(self, certificate: bytes, hints: tuple[bytes, ...]) -> None:
        """Tables match an object that they hold without reading it, so equal bytes are made one."""
        assert self.certificate == certificate and self.hints == hints
        self.certificate, self._hints = certificate, hints

    def signed(self) -> bool:
        if self._signed is None:
            self._signed = super().signed()
        return self._signed

    def certified_by(self, authority: bytes) -> bool:
        if self._certified is None:
            self._certified = super().certified_by(authority)
        return self._certified

    def continues(self, earlier: Beacon) -> bool:
        if earlier.digest is not self._follows:
            if not super().continues(earlier):
                return False
            self._follows = earlier.digest
        return True

    def mac_fits(self, later: Beacon) -> bool:
        if later.key is not self._fitting_key:
            key = later.key_at(self.time + SLOT)
            if key != self._fitting_key:
                if not super().mac_fits(later):
                    return False
                self._fitting_key = key
        return True

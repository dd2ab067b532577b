"""A signature check, as a receiver hands it to its driver."""

from obud.protocol.native import mypyc_attr
from obud.protocol.wire.beacon import Beacon


@mypyc_attr(acyclic=True)
class Job:
    """One signature check: of the beacon's certificate if `authority` is set, else of itself."""

    __slots__ = ("authority", "beacon")

    def __init__(self, beacon: Beacon, authority: bytes | None) -> None:
        self.beacon, self.authority = beacon, authority

    def run(self) -> bool:
        """It touches nothing of the receiver, so any thread may call it."""
        if self.authority is None:
            return self.beacon.signed()
        return self.beacon.certified_by(self.authority)

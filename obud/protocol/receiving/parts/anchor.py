from obud.protocol.wire.beacon import Beacon


class Anchor:
    """A key that a verified signature covers, or one that hashes back to such a key.

    The datagram that brought it may be a forgery all the same, so nothing else of that is offered.
    """

    def __init__(self, vouched: Beacon) -> None:
        """Pass only a beacon whose signature is valid. `extend` moves it on from there."""
        self._brought_by = vouched
        self.time = vouched.time
        """That of the beacon which disclosed the key."""

    @property
    def key(self) -> bytes:
        return self._brought_by.key

    def extend(self, later: Beacon) -> bool:
        """Move on to a later beacon's key, if that lies on this chain."""
        if not later.continues(self._brought_by):
            return False
        self._brought_by, self.time = later, later.time
        return True

    def shares_chain(self, beacon: Beacon) -> bool:
        """Whether a beacon's key lies on this chain. It costs a hash for each slot between them."""
        if beacon.time > self.time:
            return beacon.continues(self._brought_by)
        return self._brought_by.continues(beacon)

    def fits_mac_of(self, earlier: Beacon) -> bool:
        return earlier.mac_fits(self._brought_by)

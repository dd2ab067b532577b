"""What is known of certificates. A failure is held against those bytes, never against a name."""

from collections.abc import Container

from obud.protocol import bounds
from obud.protocol.reasons import Drop
from obud.protocol.wire import crypto


class Certificates:
    def __init__(self, authority: bytes, own: Container[bytes]) -> None:
        self.authority, self.issuer = authority, crypto.issuer_of(authority)
        self.own = own
        """On multicast a node hears itself."""
        self.valid: bounds.Cache[bytes, None] = bounds.Cache(bounds.VALID_CERTIFICATES)
        self.rejected: bounds.Cache[bytes, Drop] = bounds.Cache(bounds.REJECTED_CERTIFICATES)
        self.revoked: set[bytes] = set()
        """Pseudonyms."""

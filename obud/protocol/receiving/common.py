"""What all the stages of one receiver share."""

from collections.abc import Container
from typing import NamedTuple

from obud.base.cache import Cache
from obud.protocol import bounds
from obud.protocol.events import Event
from obud.protocol.reasons import Drop
from obud.protocol.receiving.policy import BasePolicy
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Neighbors
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.beacon import Beacon


class Certificates:
    """What is known of them. A failure is held against those bytes, never against a name."""

    def __init__(self, authority: bytes, own: Container[bytes]) -> None:
        self.authority = authority
        self.prefix = certificate.HEADER + crypto.issuer_of(authority)
        """How those of our authority begin."""
        self.own = own
        """On multicast a node hears itself."""
        self.valid: Cache[bytes, None] = Cache(bounds.VALID_CERTIFICATES)
        self.rejected: Cache[bytes, Drop] = Cache(bounds.REJECTED_CERTIFICATES)
        self.revoked: Container[bytes] = ()
        """Pseudonyms."""
        self.revoked_on_air: Cache[bytes, int] = Cache(bounds.NEIGHBORS)
        """When each was last heard under a certificate that is in its period."""

    def forget_rejected(self, reason: Drop) -> None:
        for each in [each for each, why in self.rejected.items() if why is reason]:
            del self.rejected[each]


class Common(NamedTuple):
    """Each stage takes this, and the stages that come after it."""

    max_skew: int
    max_age: int
    policy: BasePolicy
    queues: Queues
    certificates: Certificates
    neighbors: Neighbors
    events: list[Event]
    alerts: dict[tuple[bytes, int], Beacon]
    """Those delivered lately, by pseudonym and time, the oldest first."""

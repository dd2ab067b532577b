"""An alert's token: a slot, a depth, and the link that lies so deep behind that slot's secret."""

from typing import Final

from obud.protocol.constants import SLOT, TOKEN_LINKS
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon

_DEPTH_AT: Final = 5


def _number(slot: int) -> bytes:
    return (slot // SLOT).to_bytes(_DEPTH_AT)


def encode(slot: int, depth: int, link: bytes) -> bytes:
    return _number(slot) + bytes([depth]) + link


def fresh_depth(alert: Beacon, beacon: Beacon, spent: int) -> int:
    """The depth of the alert's token for that beacon's secret. 0 if none is deeper than `spent`.

    Only the first token for that slot is looked at, so it costs `TOKEN_LINKS` hashes or fewer.
    """
    number = _number(beacon.time)
    for token in alert.hints:
        if token.startswith(number):
            depth, link = token[_DEPTH_AT], token[_DEPTH_AT + 1 :]
            if not spent < depth <= TOKEN_LINKS:
                return 0
            end = crypto.links_after(link, beacon.pseudonym, beacon.time, depth)[-1]
            return depth if end == beacon.secret else 0
    return 0

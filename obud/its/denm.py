"""Tells a real DENM from other bytes that begin like one, without the schema.

The daemon needs this on its loop, and perhaps without the extra `its`. In UPER, a DENM's first
container has a fixed layout, and most values do not fit its fields.
"""

from obud.its.schema import HEADER_SIZE
from obud.protocol.wire.beacon import is_denm

_LONGEST_EVENT_MS = 30 * 86_400_000
_PLACE = ((31, 1_800_000_001), (32, 3_600_000_001), (12, 4095), (12, 4095), (12, 3601))
_ALTITUDE = ((20, 900_001), (4, 15))
_OPTIONAL = ((3, 7), (2, 3), (17, 86_400), (14, 9_999))
"""Each field's width in bits, and its greatest value."""


class _Bits:
    """Reads a message's fields in turn. Past its end, they are zeros and `left` is negative."""

    def __init__(self, data: bytes) -> None:
        self._value, self.left = int.from_bytes(data), 8 * len(data)

    def take(self, width: int) -> int:
        self.left -= width
        return self._value >> self.left & (1 << width) - 1 if self.left >= 0 else 0


def is_well_formed(message: bytes) -> bool:
    """Whether it has a DENM's header and management container, and a length that fits them."""
    if not is_denm(message):
        return False
    bits = _Bits(message[HEADER_SIZE:])
    more, extended = bits.take(3), bits.take(1)
    terminates, *present = (bits.take(1) for _ in range(5))
    bits.take(48)  # Its action ID.
    detected, updated = bits.take(42), bits.take(42)
    bits.take(terminates)
    optional = [field for field, there in zip(_OPTIONAL, present, strict=True) if there]
    if not all(bits.take(width) <= most for width, most in (*_PLACE, *_ALTITUDE, *optional)):
        return False
    bits.take(8)  # Its station's type.
    timed = not detected or not updated or abs(updated - detected) < _LONGEST_EVENT_MS
    return timed and bits.left >= 0 and (bool(more or extended) or bits.left < 8)

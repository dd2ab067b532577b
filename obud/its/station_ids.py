"""Finds and replaces station IDs in an encoded message, without decoding it.

In UPER they stand at fixed bits: in each message's header, and in a DENM's `actionID`.
"""

from collections.abc import Callable

from obud.its import compact
from obud.its.schema import HEADER_SIZE

_VERSIONS, _MESSAGE_IDS = (1, 2, 3, compact.VERSION), range(1, 32)
_DENM = 1
_HEADER_BIT = 16
_ACTION_BIT = 57
"""After the header, three bits for the DENM's optional parts, and six for its first container's."""
_HEAD = 12
"""The bytes that hold both."""
_MASK = (1 << 32) - 1


def _shift(bit: int) -> int:
    return 8 * _HEAD - bit - 32


def places(payload: bytes) -> dict[int, int]:
    """The station IDs in what may be an ETSI message, by the place of their first bit."""
    if len(payload) < _HEAD or payload[0] not in _VERSIONS or payload[1] not in _MESSAGE_IDS:
        return {}
    head = int.from_bytes(payload[:_HEAD])
    bits = (_HEADER_BIT, _ACTION_BIT) if payload[1] == _DENM else (_HEADER_BIT,)
    return {bit: head >> _shift(bit) & _MASK for bit in bits}


def header(payload: bytes) -> bytes | None:
    """What says a message's kind and station, if it may be an ETSI message."""
    return payload[:HEADER_SIZE] if places(payload) else None


def find(payload: bytes, wanted: Callable[[int], bool]) -> tuple[int, ...]:
    """The first bits of the station IDs that are `wanted`."""
    return tuple(bit for bit, station_id in places(payload).items() if wanted(station_id))


def replaced(payload: bytes, bits: tuple[int, ...], station_id: int) -> bytes:
    if not bits:
        return payload
    head = int.from_bytes(payload[:_HEAD])
    for bit in bits:
        head = head & ~(_MASK << _shift(bit)) | station_id << _shift(bit)
    return head.to_bytes(_HEAD) + payload[_HEAD:]

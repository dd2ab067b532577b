"""A pack is a payload that holds several messages, each after its length."""

from typing import Final

MARK: Final = b"\xfePK\x01"
LENGTH_SIZE: Final = 2
MOST_MESSAGES: Final = 16


def pack(messages: list[bytes]) -> bytes:
    """One message alone stays as it is, for receivers that know no packs."""
    if len(messages) == 1:
        return messages[0]
    return MARK + b"".join(len(each).to_bytes(LENGTH_SIZE, "big") + each for each in messages)


def packed_size(messages: list[bytes]) -> int:
    return len(MARK) + sum(LENGTH_SIZE + len(each) for each in messages)


def unpack(payload: bytes | None) -> list[bytes]:
    """The messages in a payload. Whatever is not a whole pack is one message."""
    if payload is None or not payload.startswith(MARK):
        return [] if payload is None else [payload]
    messages: list[bytes] = []
    at = len(MARK)
    while at < len(payload) and len(messages) < MOST_MESSAGES:
        start = at + LENGTH_SIZE
        at = start + int.from_bytes(payload[at:start], "big")
        messages.append(payload[start:at])
    return messages if at == len(payload) and len(messages) > 1 else [payload]

"""Puts a datagram together."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Final

import cbor2

from obud.protocol.constants import (
    ALERT_VERSION,
    FORECAST_MARK,
    HINT_SIZE,
    MAX_HINTS,
    MAX_PAYLOAD,
    VERSION,
)
from obud.protocol.reasons import Cause
from obud.protocol.wire.beacon import CAUSES
from obud.protocol.wire.status import Status

_PACK_HEAD: Final = struct.Struct(">BBBQ120sB10s").pack


@lru_cache(maxsize=1024)
def _encode_status(status: Status) -> bytes:
    """A status lasts until the next fix, and a flooder's for good."""
    return cbor2.dumps(status.to_wire())


def encode_signed_part(
    time: int,
    certificate: bytes,
    key: bytes,
    status: Status,
    hints: Sequence[bytes],
    payload: bytes | None,
    version: int = VERSION,
) -> bytes:
    """The datagram up to its signature."""
    if len(hints) > MAX_HINTS or len(payload or b"") > MAX_PAYLOAD:
        raise ValueError(f"a beacon holds {MAX_HINTS} hints and {MAX_PAYLOAD} bytes of payload")
    head = _PACK_HEAD(0x89, version, 0x1B, time, certificate, 0x4A, key)
    hint_list = b"\x50".join([bytes([0x80 + len(hints)]), *hints])
    return head + _encode_status(status) + hint_list + _encode_payload(payload)


def encode_alert(
    time: int,
    certificate: bytes,
    cause: Cause,
    status: Status,
    tokens: Sequence[bytes],
    payload: bytes | None,
) -> bytes:
    """An alert, up to its signature."""
    key = next(key for key, each in CAUSES.items() if each is cause)
    return encode_signed_part(time, certificate, key, status, tokens, payload, ALERT_VERSION)


def _encode_payload(payload: bytes | None) -> bytes:
    return b"\xf6" if payload is None else cbor2.dumps(payload)


def content_of(status: Status, payload: bytes | None) -> bytes:
    """What a seal covers."""
    return _encode_status(status) + _encode_payload(payload)


def forecast_hints(secret: bytes, first_seal: bytes, second_seal: bytes) -> list[bytes]:
    """A forecast in the form of two hints.

    To a receiver that knows no forecasts, they name nothing.
    """
    packed = FORECAST_MARK + secret + first_seal + second_seal
    return [packed[:HINT_SIZE], packed[HINT_SIZE:]]


def with_signature(signed_part: bytes, signature: bytes) -> bytes:
    """The body: what hints hash and the MAC covers."""
    return signed_part + b"\x58\x40" + signature


def with_mac(body: bytes, mac: bytes) -> bytes:
    return body + b"\x4a" + mac

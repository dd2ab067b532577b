"""The most lenient Ed25519 check. It decides blame, and never accepts a beacon.

Implementations differ on points of small order, on encodings that are not canonical, and on the
cofactor (Chalkias, Garillot and Nikolaenko, "Taming the many EdDSAs", 2020). A signer can so make a
signature that only some accept. Whatever any of those readings accepts, this one does too.
"""

from hashlib import sha512
from typing import Final

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

_IDENTITY: Final = (1).to_bytes(32, "little")
_BASE: Final = b"\x58" + b"\x66" * 31
_ZERO: Final = bytes(32)


def _times_eight(point: bytes) -> bytes:
    """The point times 8.

    This removes any part of small order, which libsodium would refuse to multiply.
    """
    for _ in range(3):
        point = sodium.crypto_core_ed25519_add(point, point)
    return point


def _times(number: bytes, point: bytes) -> bytes:
    scalar = sodium.crypto_core_ed25519_scalar_reduce(number.ljust(64, b"\0"))
    if scalar == _ZERO or point == _IDENTITY:
        return _IDENTITY
    return sodium.crypto_scalarmult_ed25519_noclamp(scalar, point)


def _encodings(point: bytes) -> set[bytes]:
    """A point's encoding as it was sent, and the canonical one, which some libraries hash."""
    return {point, sodium.crypto_core_ed25519_add(point, _IDENTITY)}


def verify(public_key: bytes, message: bytes, signature: bytes) -> bool:
    """Whether 8SB = 8R + 8kA, for any S, and any encodings of the points R and A."""
    r, s = signature[:32], signature[32:]
    try:
        r8, a8 = _times_eight(r), _times_eight(public_key)
    except CryptoError:  # One of them is no point of the curve.
        return False
    left = _times(s, _times_eight(_BASE))
    return any(
        left == sodium.crypto_core_ed25519_add(r8, _times(sha512(x + y + message).digest(), a8))
        for x in _encodings(r)
        for y in _encodings(public_key)
    )

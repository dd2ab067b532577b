"""Pseudonymous certificates: an issuer, a public key, a validity period and nothing else."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final

import cbor2
from nacl.signing import SigningKey

from obud.base.units import SECOND
from obud.protocol.constants import SIGNATURE_SIZE
from obud.protocol.wire import crypto, lenient

_SECONDS: Final = rb"\x1a(?!\x00\x00).{4}+"
PATTERN: Final = rb"\x85\x48.{8}+\x58\x20.{32}+" + _SECONDS + _SECONDS + rb"\x58\x40.{64}+"
"""The canonical encoding, which is always `SIZE` bytes."""
SIZE: Final = 120
HEADER: Final = b"\x85\x48"
ISSUER: Final = slice(2, 10)
PUBLIC_KEY: Final = slice(12, 44)
_SHAPE: Final = re.compile(PATTERN, re.DOTALL)
_SIGNED: Final = SIZE - 2 - SIGNATURE_SIZE


@dataclass(frozen=True)
class Certificate:
    """A well-formed certificate. Its signature is not checked yet."""

    raw: bytes
    issuer: bytes
    public_key: bytes
    not_before: int
    not_after: int

    @classmethod
    def parse(cls, raw: bytes) -> "Certificate":
        if not _SHAPE.fullmatch(raw):
            raise ValueError("not a certificate")
        issuer, public_key, start_s, end_s, _ = cbor2.loads(raw)
        return cls(raw, issuer, public_key, start_s * SECOND, end_s * SECOND)

    @cached_property
    def pseudonym(self) -> bytes:
        return crypto.pseudonym_of(self.raw)

    def issued_by(self, authority: bytes) -> bool:
        return issued_by(self.raw, authority)


@dataclass(frozen=True)
class Credential:
    """A certificate with its private key."""

    certificate: Certificate
    seed: bytes = field(repr=False)


def issued_by(raw: bytes, authority: bytes) -> bool:
    return crypto.verify(authority, crypto.CERTIFICATE, raw[:_SIGNED], raw[-SIGNATURE_SIZE:])


def could_be_issued_by(raw: bytes, authority: bytes) -> bool:
    return lenient.verify(authority, crypto.CERTIFICATE + raw[:_SIGNED], raw[-SIGNATURE_SIZE:])


def encode(issuer: bytes, public_key: bytes, start_s: int, end_s: int, signature: bytes) -> bytes:
    return cbor2.dumps([issuer, public_key, start_s, end_s, signature])


def certify(authority: SigningKey, public_key: bytes, start_s: int, end_s: int) -> bytes:
    """A certificate. The same terms always give the same bytes."""
    issuer = crypto.issuer_of(bytes(authority.verify_key))
    blank = encode(issuer, public_key, start_s, end_s, bytes(SIGNATURE_SIZE))
    signature = crypto.sign(authority, crypto.CERTIFICATE, blank[:_SIGNED])
    return blank[:-SIGNATURE_SIZE] + signature


def issue(authority: SigningKey, seed: bytes, start_s: int, end_s: int) -> Credential:
    raw = certify(authority, bytes(SigningKey(seed).verify_key), start_s, end_s)
    return Credential(Certificate.parse(raw), seed)

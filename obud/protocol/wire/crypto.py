"""Every use of a hash or a signature, each under a domain label of its own."""

from hashlib import blake2b
from typing import Final

from nacl.exceptions import BadSignatureError
from nacl.signing import SigningKey, VerifyKey

from obud.protocol.constants import (
    HINT_SIZE,
    ISSUER_SIZE,
    KEY_SIZE,
    MAC_SIZE,
    PSEUDONYM_SIZE,
    SEAL_SIZE,
)

BEACON: Final = b"obud1 beacon\0"
CERTIFICATE: Final = b"obud1 certificate\0"
REVOCATION: Final = b"obud1 revocation\0"

# Copying a prepared state is a third faster than passing the parameters each time.
new_hint: Final = blake2b(digest_size=HINT_SIZE, person=b"obud1 hint").copy
_new_seal: Final = blake2b(digest_size=SEAL_SIZE, person=b"obud1 seal").copy
_new_token: Final = blake2b(digest_size=SEAL_SIZE, person=b"obud1 token").copy
_new_link = blake2b(digest_size=KEY_SIZE, person=b"obud1 chain").copy


def sign(key: SigningKey, label: bytes, message: bytes) -> bytes:
    return key.sign(label + message).signature


def verify(public_key: bytes, label: bytes, message: bytes, signature: bytes) -> bool:
    try:
        VerifyKey(public_key).verify(label + message, signature)
    except BadSignatureError:
        return False
    return True


def issuer_of(public_key: bytes) -> bytes:
    return blake2b(public_key, digest_size=ISSUER_SIZE, person=b"obud1 issuer").digest()


def pseudonym_of(certificate: bytes) -> bytes:
    return blake2b(certificate, digest_size=PSEUDONYM_SIZE, person=b"obud1 pseudonym").digest()


def seal_of(secret: bytes, pseudonym: bytes, slot: int, content: bytes) -> bytes:
    state = _new_seal()
    state.update(secret + pseudonym + slot.to_bytes(8) + content)
    return state.digest()


def links_after(link: bytes, pseudonym: bytes, slot: int, count: int) -> list[bytes]:
    """The next links of the token chain of that slot's beacon, on the way to its secret."""
    links, salt = [], pseudonym + slot.to_bytes(8)
    for _ in range(count):
        state = _new_token()
        state.update(link + salt)
        links.append(link := state.digest())
    return links


def previous_key(key: bytes, pseudonym: bytes, slot: int) -> bytes:
    """From the key of the slot that starts at `slot`, the key of the slot before it."""
    state = _new_link()
    state.update(key + pseudonym + slot.to_bytes(8))
    return state.digest()


def earlier_keys(key: bytes, pseudonym: bytes, slots: range) -> list[bytes]:
    """`previous_key` for each slot in turn. A call for each would slow a long walk."""
    keys, new = [], _new_link
    for slot in slots:
        state = new()
        state.update(key + pseudonym + slot.to_bytes(8))
        keys.append(key := state.digest())
    return keys


def mac_of(key: bytes, body: bytes) -> bytes:
    mac_key = blake2b(key, digest_size=32, person=b"obud1 mac key").digest()
    return blake2b(body, digest_size=MAC_SIZE, key=mac_key, person=b"obud1 mac").digest()


def derive(secret: bytes, purpose: bytes, size: int, context: bytes = b"") -> bytes:
    """A secret for one purpose, so that what comes from `secret` survives a restart."""
    return blake2b(context, digest_size=size, key=secret, person=b"obud1 " + purpose).digest()

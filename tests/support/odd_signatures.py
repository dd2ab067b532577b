"""Signatures that libsodium refuses, and that other implementations of Ed25519 accept."""

from hashlib import sha512

from nacl import bindings as sodium

from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from tests.support.air import Car, credential

ORDER = 2**252 + 27742317777372353535851937790883648493
PRIME = 2**255 - 19
IDENTITY, OF_ORDER_TWO = (each.to_bytes(32, "little") for each in (1, PRIME - 1))
NONCE = 12345
_R = sodium.crypto_scalarmult_ed25519_base_noclamp(NONCE.to_bytes(32, "little"))
_LONG_IDENTITY = (PRIME + 1).to_bytes(32, "little")
ODDITIES = {
    # R as it is sent, R as it is hashed, its logarithm, and what is added to S
    "R is the identity": (IDENTITY, IDENTITY, 0, 0),
    "R is not canonical": (_LONG_IDENTITY, _LONG_IDENTITY, 0, 0),
    "R is hashed in another encoding": (_LONG_IDENTITY, IDENTITY, 0, 0),
    "R passes only with the cofactor": (
        *[sodium.crypto_core_ed25519_add(_R, OF_ORDER_TWO)] * 2,
        NONCE,
        0,
    ),
    "S is not reduced": (_R, _R, NONCE, ORDER),
}


def odd_signature(seed, message, oddity):
    sent, hashed, nonce, excess = ODDITIES[oddity]
    public_key, _ = sodium.crypto_sign_seed_keypair(seed)
    private = int.from_bytes(sha512(seed).digest()[:32], "little") & (2**254 - 8) | 2**254
    challenge = int.from_bytes(sha512(hashed + public_key + message).digest(), "little")
    return sent + ((nonce + challenge * private) % ORDER + excess).to_bytes(32, "little")


def oddly_signed(name, slot, oddity) -> Beacon:
    car, seed = Car(name), credential(name).seed
    car.sender.sign = lambda signed: odd_signature(seed, crypto.BEACON + signed, oddity)
    return car.beacon(slot)

"""Builds the beacons of one pseudonym.

Invariants: a slot is used at most once, and never before it starts. The chain and the phase come
from the pseudonym's private key, so they are secret, unlinkable and the same after a restart.
"""

from collections.abc import Callable, Sequence
from functools import partial

from nacl.signing import SigningKey

from obud.protocol.constants import KEY_SIZE, SEAL_SIZE, SLOT, TOKEN_LINKS
from obud.protocol.reasons import Cause
from obud.protocol.wire import crypto, encoding
from obud.protocol.wire.beacon import NO_MAC
from obud.protocol.wire.certificate import Credential
from obud.protocol.wire.status import UNKNOWN, Status


class Sender:
    """One pseudonym's key chain and signing key."""

    def __init__(
        self, credential: Credential, last_used: int = 0, phase: int | None = None
    ) -> None:
        """`last_used` is the newest slot that an earlier run sent in under this pseudonym."""
        self.certificate = certificate = credential.certificate
        self.last_used = last_used
        self._seed = credential.seed
        signing_key = SigningKey(credential.seed)
        self.sign: Callable[[bytes], bytes] = partial(crypto.sign, signing_key, crypto.BEACON)
        if phase is None:
            phase = int.from_bytes(crypto.derive(credential.seed, b"phase", 8))
        self.phase = phase % SLOT
        self._first = certificate.not_before + self.phase
        self._last = certificate.not_after + self.phase - SLOT
        key = crypto.derive(credential.seed, b"chain end", KEY_SIZE)
        self._chain = bytearray(key)
        """The key of each slot, end to end, from the last slot back to the first."""
        for slot in range(self._last, self._first, -SLOT):
            self._chain += (key := crypto.previous_key(key, certificate.pseudonym, slot))

    def next_slot(self, earliest: int) -> int | None:
        """The start of the first unused slot from `earliest` on, if the pseudonym has one left."""
        earliest = max(earliest, self._first, self.last_used + 1)
        slot = earliest + (self.phase - earliest) % SLOT
        return slot if slot <= self._last else None

    def slot_at(self, now: int) -> int:
        """The start of the slot that `now` lies in."""
        return now - (now - self.phase) % SLOT

    def token_chain(self, slot: int, content: bytes) -> list[bytes]:
        """The token chain for this content: its secret, and then the links that hash to it."""
        root = crypto.derive(self._seed, b"secret", SEAL_SIZE, slot.to_bytes(8) + content)
        links = crypto.links_after(root, self.certificate.pseudonym, slot, TOKEN_LINKS)
        return [*reversed(links), root]

    def secret_and_seal(self, slot: int, content: bytes) -> tuple[bytes, bytes]:
        secret = self.token_chain(slot, content)[0]
        return secret, crypto.seal_of(secret, self.certificate.pseudonym, slot, content)

    def alert(
        self,
        time: int,
        cause: Cause,
        status: Status = UNKNOWN,
        tokens: Sequence[bytes] = (),
        payload: bytes | None = None,
    ) -> bytes:
        """One copy of an alert. It uses no slot."""
        part = encoding.encode_alert(time, self.certificate.raw, cause, status, tokens, payload)
        return encoding.with_mac(encoding.with_signature(part, self.sign(part)), NO_MAC)

    def beacon(
        self,
        now: int,
        status: Status = UNKNOWN,
        hints: Sequence[bytes] = (),
        payload: bytes | None = None,
    ) -> bytes | None:
        """The datagram for the slot that `now` lies in, or None if that slot may not be used."""
        slot = self.slot_at(now)
        if slot <= self.last_used or not self._first <= slot <= self._last:
            return None
        at = (self._last - slot) // SLOT * KEY_SIZE
        key = bytes(self._chain[at : at + KEY_SIZE])
        disclosed = crypto.previous_key(key, self.certificate.pseudonym, slot)
        signed_part = encoding.encode_signed_part(
            slot, self.certificate.raw, disclosed, status, hints, payload
        )
        body = encoding.with_signature(signed_part, self.sign(signed_part))
        self.last_used = slot
        return encoding.with_mac(body, crypto.mac_of(key, body))

"""Who signed a request, and whether they may ask again so soon. It does no I/O.

A request is signed in its headers, over a challenge that is good once and on that connection alone.
So it cannot be replayed, needs no clock, and is authenticated before its body is read.

Nothing is charged to an address, since a whole fleet may share one with a stranger.
"""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from obud.base.cache import Cache
from obud.base.token_bucket import TokenBucket
from obud.pki import messages
from obud.pki.membership import NAME
from obud.pki.messages import MAX_BODY, Refusal
from obud.protocol.wire import crypto

VEHICLE_HZ, VEHICLE_BURST_S = 2, 60
"""For one vehicle. Each 10 kB of a body counts as one more request, up to half a burst."""
PIECES_HZ, PIECES_BURST_S = 40, 3
"""Pieces of records have an allowance of their own, so that they use up none of that."""
MAX_TRACKED = 10_000
FREE_REQUESTS = 20
"""How many unsigned requests one connection may make in a row."""


class Signer(NamedTuple):
    """What a request's headers say, under a valid signature by `key`."""

    name: str
    key: bytes
    digest: bytes
    """Of the body."""

    def check(self, body: bytes) -> None:
        if messages.digest_of(body) != self.digest:
            raise Refusal(401, "the request's body is not the one that was signed")


@dataclass
class Visit:
    """One connection."""

    challenge: bytes | None = None
    unsigned: int = 0
    """Requests since the last one that a vehicle of the fleet signed."""
    is_vehicle: bool = False
    """Whether there was one."""
    caller: Signer | None = None
    """Whoever has made a `call` on it, and so may wait for news."""
    list_seen: bytes = b""
    """The digest of the newest list at that call."""

    def count(self) -> None:
        self.unsigned += 1
        if self.unsigned > FREE_REQUESTS:
            raise Refusal(429, "too many requests without a vehicle's key; wait a moment")

    def new_challenge(self) -> bytes:
        self.challenge = secrets.token_bytes(16)
        return self.challenge

    def signer(self, kind: str, headers: Mapping[str, str]) -> Signer:
        name, expected = headers.get("obud-vehicle", ""), (16, 32, 32, 64)
        try:
            parts = [bytes.fromhex(each) for each in headers["obud-signature"].split()]
        except (KeyError, ValueError):
            parts = []
        if tuple(map(len, parts)) != expected or not NAME.fullmatch(name):
            raise Refusal(401, "the request is not signed by a vehicle")
        challenge, key, digest, signature = parts
        ours, self.challenge = self.challenge, None
        if challenge != ours:
            raise Refusal(401, "the request is a replay: its challenge is used, or was not for it")
        terms = messages.request_terms(challenge, kind, name, digest)
        if not crypto.verify(key, messages.REQUEST, terms, signature):
            raise Refusal(401, "the request's signature is wrong")
        return Signer(name, key, digest)


def kind_of(method: str, path: str, length: int | None) -> str:
    """The kind of a signed request, if its head is fit for one."""
    kind = path.removeprefix("/v1/")
    if (length or 0) > (limit := MAX_BODY.get(kind, 256)):
        raise Refusal(413, f"the request is too large: it may hold {limit} bytes")
    if method != "POST" or kind not in MAX_BODY:
        raise Refusal(404, "this is an obud authority; call it with 'obud join' or 'obud sync'")
    if length is None:
        raise Refusal(411, "the request must state its length")
    return kind


def clock_of(headers: Mapping[str, str]) -> int | None:
    text = headers.get(messages.CLOCK_HEADER.lower(), "")
    return int(text) if text.isascii() and text.isdecimal() and len(text) <= 12 else None


class Allowances:
    """How much each vehicle may ask."""

    def __init__(self) -> None:
        self._buckets: Cache[tuple[bytes, bool], TokenBucket] = Cache(MAX_TRACKED)

    def charge(self, signer: Signer, size: int, now: int, is_piece: bool = False) -> None:
        if (key := (signer.key, is_piece)) not in self._buckets:
            rate = (PIECES_HZ, PIECES_BURST_S) if is_piece else (VEHICLE_HZ, VEHICLE_BURST_S)
            self._buckets.put(key, TokenBucket(*rate))
        cost = 1 if is_piece else min(1 + size // 10_000, VEHICLE_HZ * VEHICLE_BURST_S // 2)
        if not self._buckets[key].spend(cost, now):
            raise Refusal(429, f"too many requests from {signer.name}; wait a moment")

"""What a vehicle and the service say to each other. Bodies are canonical CBOR."""

import base64
import math
from hashlib import blake2b, sha256
from typing import NamedTuple

import cbor2

from obud.base.errors import ObudError, SettingsError
from obud.pki.membership import NAME

IDENTITY = b"obud1 service\0"
REQUEST = b"obud1 request\0"
POSSESSION = b"obud1 possession\0"

MAX_KEYS = 1024
"""The most keys in one request."""
MAX_RECORD_FILE = 64 << 20
"""A minute of a full channel takes a sixth of that."""
MAX_PIECE = 120 << 10
"""The most bytes of a record's file in one request."""
MAX_BODY = {
    "join": 256,
    "hello": 256,
    "call": 512,
    "pseudonyms": 128 << 10,
    "evidence": 4096,
    "list": 8 << 20,
    "health": 32 << 10,
    "record": MAX_PIECE + 256,
}
"""For each request, in bytes."""
VERSION_HEADER, VERSION = "Obud-Version", 2
"""It comes with a challenge. A service without it knows no `call`, `wait`, `health` or `record`."""
CLOCK_HEADER = "Obud-Clock"
"""The vehicle's time in seconds, with any signed request."""
SLOWEST_BYTES_PER_S = 500
"""Each side waits for a body that comes this slowly."""
MAX_WAIT_S = 60
WAIT_S = 30
"""The longest that one request waits for news. Most NATs and proxies bear that silence."""
LATE_S = 20
"""A vehicle whose next request is this late is offline."""

CHALLENGE = (64, 16)
"""The authority's signature over the TLS certificate, and a number to be used once."""
KEYS = [(int, int, 32, 64)]
"""For each pseudonym: its start and end, its public key, and a proof of possession."""
_TOKEN_PREFIX = "obud1"


class Refusal(ObudError):
    """The service will not do what was asked. `status` is HTTP's."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class Hello(NamedTuple):
    """What a vehicle holds."""

    version: str
    until_s: int
    """The end of its credentials."""
    serial: int
    digest: bytes
    """The digest of its revocation list, or empty if it has none."""


HELLO = (str, int, int, bytes)


class Offer(NamedTuple):
    """The answer to `Hello`. Times are the service's, since a board's clock may not be set yet."""

    now_s: int
    horizon_s: int
    """How far ahead pseudonyms are issued."""
    lifetime_s: int
    keys_from_s: int
    """Its own keys start no earlier."""
    recorded_until_s: int
    revoked: int
    wants_list: int
    """1 if the service does not know the vehicle's list, and must see it."""
    revocations: bytes
    """The newest list, unless the vehicle has it."""


OFFER = (int, int, int, int, int, int, int, bytes)


class Call(NamedTuple):
    """A `Hello`, and what a service of version 2 takes besides."""

    hello: Hello
    ticket: bytes
    """The one of the vehicle's last call. Only a copy of its folder brings an outdated one."""
    next_ticket: bytes
    takes_changes: int
    """0 if it wants a whole list."""


TICKET_SIZE = 16
NO_TICKET = bytes(TICKET_SIZE)
CALL = (HELLO, TICKET_SIZE, TICKET_SIZE, int)


def ticket_number(ticket: bytes) -> int:
    """A ticket is its number in eight bytes, and eight random ones."""
    return int.from_bytes(ticket[:8])


class Answer(NamedTuple):
    """The answer to `Call`."""

    offer: Offer
    changes: bytes
    """From the vehicle's list to the newest, in place of the offer's whole one; or empty."""
    warnings: list[str]
    """For the vehicle's log."""


ANSWER = (OFFER, bytes, [str])


def silence_s(every_s: float) -> int:
    """The longest between two requests of `sync --every`."""
    return math.ceil(min(3 * every_s, WAIT_S) if every_s <= WAIT_S else 1.2 * every_s)


class Piece(NamedTuple):
    """Part of a file of a record. The answer is how many of the file's bytes the service has."""

    name: str
    size: int
    digest: bytes
    """These three are the whole file's."""
    offset: int
    data: bytes


PIECE = (str, int, 32, int, bytes)


class Token(NamedTuple):
    """An invitation, as its holder has it."""

    authority: bytes
    secret: bytes
    name: str

    def __str__(self) -> str:
        packed = self.authority + self.secret + self.name.encode()
        text = base64.urlsafe_b64encode(packed + _check(packed)).decode()
        return _TOKEN_PREFIX + text.rstrip("=")

    @classmethod
    def parse(cls, text: str) -> "Token":
        try:
            data = base64.urlsafe_b64decode(text.strip().removeprefix(_TOKEN_PREFIX) + "===")
        except ValueError:
            data = b""
        name = data[48:-3].decode("latin-1")
        if data[-3:] != _check(data[:-3]) or not NAME.fullmatch(name):
            raise SettingsError("the token is incomplete; copy all that 'obud pki invite' printed")
        return cls(data[:32], data[32:48], name)


def _check(data: bytes) -> bytes:
    return blake2b(data, digest_size=3, person=b"obud1 token").digest()


def digest_of(data: bytes) -> bytes:
    return sha256(data).digest()


def request_terms(challenge: bytes, request: str, name: str, body_digest: bytes) -> bytes:
    """What a vehicle signs with each request."""
    return cbor2.dumps([challenge, request, name, body_digest])


def possession_terms(member_key: bytes, start_s: int, end_s: int) -> bytes:
    """What each pseudonym's key signs, so that nobody can ask for another's key."""
    return member_key + start_s.to_bytes(8) + end_s.to_bytes(8)

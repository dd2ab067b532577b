"""The datagram: one canonical CBOR array, laid out in docs/protocol.md.

Invariant: cbor2 decodes only bytes that have matched the grammar below. So it never meets a tag,
a map, an indefinite length or deep nesting, and each beacon has exactly one encoding.
"""

import re
import struct
from collections.abc import Container
from typing import Final

import cbor2

from obud.base.units import SECOND
from obud.protocol.constants import (
    ALERT_VERSION,
    FORECAST_HINTS,
    FORECAST_MARK,
    HINT_SIZE,
    KEY_SIZE,
    MAC_SIZE,
    MAX_DATAGRAM,
    MAX_HINTS,
    MAX_PAYLOAD,
    SEAL_SIZE,
    SIGNATURE_SIZE,
    SLOT,
)
from obud.protocol.native import mypyc_attr
from obud.protocol.reasons import Cause, Drop
from obud.protocol.wire import certificate, crypto, lenient
from obud.protocol.wire.packs import unpack
from obud.protocol.wire.status import Status

_new_hint: Final = crypto.new_hint
_MAC_ITEM: Final = 1 + MAC_SIZE
_TRAILER: Final = 2 + SIGNATURE_SIZE + _MAC_ITEM

# `.{n}+` is possessive. It matches what `.{n}` does, and saves the cost of a way back.
_UINT16: Final = rb"\xf6|\x19[^\x00].|[\x00-\x17]|\x18[\x18-\xff]"
_INT32: Final = (
    rb"[\x1a\x3a](?!\x00\x00).{4}+|%s|\x39[^\x00].|[\x20-\x37]|\x38[\x18-\xff]" % _UINT16
)
_HINTS: Final = b"|".join(
    rb"\x8%x" % count + rb"\x50.{16}+" * count for count in range(MAX_HINTS + 1)
)
_SHAPE: Final = re.compile(
    rb"\x89[\x01\x02]\x1b(?!\x00\x00\x00\x00).{8}+"
    + certificate.PATTERN
    + rb"\x4a.{10}+(\x85%s)" % ((rb"(?:%s)" % _INT32) * 2 + (rb"(?:%s)" % _UINT16) * 3)
    + rb"(?:%s)" % _HINTS
    # The end of a beacon without a payload; or else whatever is left.
    + rb"(?:\xf6\x58\x40.{64}+\x4a.{10}+|(.*))",
    re.DOTALL,
).fullmatch
_PAYLOAD_TAIL: Final = re.compile(
    rb"([\x40-\x57]|\x58[\x18-\xff]|\x59[^\x00].)(.*)\x58\x40.{64}+\x4a.{10}+", re.DOTALL
).fullmatch
_OTHER_VERSION: Final = re.compile(rb"[\x81-\x97][\x00\x02-\x17]").match

# The head has one layout: time, certificate and key; and within the certificate, its period.
_FIELDS: Final = struct.Struct(">3xQ45xIxI67x10s").unpack_from
CERTIFICATE_AT: Final = 11
_KEY_AT: Final = 131
_STATUS_AT: Final = 142
_SECRET: Final = slice(len(FORECAST_MARK), len(FORECAST_MARK) + SEAL_SIZE)
_SHORTEST_DENM: Final = 40
CAUSES: Final = {bytes([n]).ljust(KEY_SIZE, b"\0"): each for n, each in enumerate(Cause, 1)}
"""By what an alert has in the place of a key."""
NO_MAC: Final = bytes(MAC_SIZE)
_HINT_LISTS: Final = [struct.Struct("x16s" * count).unpack_from for count in range(MAX_HINTS + 1)]


class MalformedBeacon(Exception):
    """The only error that parsing raises."""

    def __init__(self, reason: Drop) -> None:
        self.reason = reason


@mypyc_attr(acyclic=True)
class Beacon:
    """A well-formed datagram. Nothing in it is verified.

    Only what every forgery needs is decoded at once. The rest is worked out when first asked for.

    An alert is a beacon that leaves outside the slots. Its time is exact, it has its cause in the
    place of a key and tokens in that of hints, and it has no MAC.
    """

    __slots__ = (
        *("raw", "time", "certificate", "key", "encoded_status", "in_period", "alert"),
        *("digest", "has_payload", "_pseudonym", "_status", "_hints", "_trail"),
        *("_true_hints", "_seals", "_seal"),
    )

    time: int
    certificate: bytes
    encoded_status: bytes
    key: bytes
    """The key of the slot before `time`."""
    in_period: bool
    """Its time lies within its certificate's validity."""
    alert: bool
    digest: bytes
    """What a hint for this beacon holds."""

    def __init__(self, raw: bytes) -> None:
        shape = _SHAPE(raw)
        if shape is None:
            raise MalformedBeacon(_fault(raw))
        status, tail = shape.groups()
        if tail is not None and not _has_payload(raw, len(raw) - len(tail)):
            raise MalformedBeacon(_fault(raw))
        self.raw, self.encoded_status, self.has_payload = raw, status, tail is not None
        fields: tuple[int, int, int, bytes] = _FIELDS(raw)
        self.time, start_s, end_s, self.key = fields
        self.alert = raw[1] == ALERT_VERSION
        if self.alert and not (self.key in CAUSES and raw.endswith(NO_MAC)):
            raise MalformedBeacon(_fault(raw))
        self.certificate = raw[CERTIFICATE_AT:_KEY_AT]
        self.in_period = start_s <= self.time // SECOND < end_s
        hint = _new_hint()
        hint.update(raw[:-_MAC_ITEM])
        self.digest = hint.digest()
        self._pseudonym: bytes | None = None
        self._status: Status | None = None
        self._hints: tuple[bytes, ...] | None = None
        self._true_hints: tuple[bytes, ...] | None = None
        self._seals: tuple[bytes, ...] | None = None
        self._seal: bytes | None = None
        self._trail: list[bytes] | None = None
        """Earlier keys of its chain, so that datagrams in its name cost no second walk."""

    @property
    def _hints_at(self) -> int:
        return _STATUS_AT + len(self.encoded_status)

    @property
    def cause(self) -> Cause | None:
        return CAUSES[self.key] if self.alert else None

    @property
    def issuer(self) -> bytes:
        return self.certificate[certificate.ISSUER]

    @property
    def start_s(self) -> int:
        return int(_FIELDS(self.raw)[1])

    @property
    def end_s(self) -> int:
        return int(_FIELDS(self.raw)[2])

    @property
    def pseudonym(self) -> bytes:
        if self._pseudonym is None:
            self._pseudonym = crypto.pseudonym_of(self.certificate)
        return self._pseudonym

    @property
    def status(self) -> Status:
        if self._status is None:
            self._status = Status.from_wire(cbor2.loads(self.encoded_status))
        return self._status

    @property
    def hints(self) -> tuple[bytes, ...]:
        """All entries of the list of hints, including the two that may hold a forecast."""
        if self._hints is None:
            at = self._hints_at
            self._hints = _HINT_LISTS[self.raw[at] - 0x80](self.raw, at + 1)
        return self._hints

    @property
    def true_hints(self) -> tuple[bytes, ...]:
        """The hints that name beacons."""
        if self._true_hints is None:
            self._true_hints = self.hints[:-FORECAST_HINTS] if self.seals else self.hints
        return self._true_hints

    @property
    def seals(self) -> tuple[bytes, ...]:
        """The seals of its sender's next two beacons, if it carries a forecast."""
        if self._seals is None:
            hints, self._seals = self.hints, ()
            marked = len(hints) >= FORECAST_HINTS and hints[-2].startswith(FORECAST_MARK)
            if marked and not self.alert:
                both = hints[-2][_SECRET.stop :] + hints[-1]
                self._seals = both[:SEAL_SIZE], both[SEAL_SIZE:]
        return self._seals

    @property
    def secret(self) -> bytes | None:
        return self.hints[-2][_SECRET] if self.seals else None

    @property
    def seal(self) -> bytes:
        """The one that its secret and its content open. Empty if it has no secret."""
        if self._seal is None and (secret := self.secret):
            self._seal = crypto.seal_of(secret, self.pseudonym, self.time, self.content)
        return self._seal or b""

    @property
    def content(self) -> bytes:
        """Its status and its payload, as they are encoded."""
        return self.encoded_status + self._encoded_payload()

    def _encoded_payload(self) -> bytes:
        return self.raw[self._hints_at + 1 + len(self.hints) * (HINT_SIZE + 1) : -_TRAILER]

    @property
    def payload(self) -> bytes | None:
        payload: bytes | None = cbor2.loads(self._encoded_payload()) if self.has_payload else None
        return payload

    def carries_denm(self) -> bool:
        return self.has_payload and is_denm(self.payload)

    @property
    def signed_part(self) -> bytes:
        return self.raw[:-_TRAILER]

    @property
    def signature(self) -> bytes:
        return self.raw[2 - _TRAILER : -_MAC_ITEM]

    @property
    def mac(self) -> bytes:
        return self.raw[-MAC_SIZE:]

    def certified_by(self, authority: bytes) -> bool:
        return certificate.issued_by(self.certificate, authority)

    def signed(self) -> bool:
        """Whether the holder of the attached certificate signed this beacon."""
        public_key = self.certificate[certificate.PUBLIC_KEY]
        return crypto.verify(public_key, crypto.BEACON, self.signed_part, self.signature)

    def authentic(self, authority: bytes, revoked: Container[bytes]) -> bool:
        """Whether it would pass a signature check, if its time were ours."""
        in_force = self.in_period and self.pseudonym not in revoked
        return in_force and self.certified_by(authority) and self.signed()

    def could_pass(self, authority: bytes) -> bool:
        """Whether some implementation of Ed25519 would accept its certificate and its signature."""
        public_key, signed = self.certificate[certificate.PUBLIC_KEY], self.signed_part
        return certificate.could_be_issued_by(self.certificate, authority) and lenient.verify(
            public_key, crypto.BEACON + signed, self.signature
        )

    def key_at(self, time: int) -> bytes:
        """The key that a beacon of this chain disclosed at an earlier `time`.

        It costs a hash for each slot between them, so the caller bounds the distance.
        """
        steps = (self.time - time) // SLOT
        trail = self._trail
        if trail is None:
            trail = self._trail = [self.key]
        if len(trail) <= steps:
            slots = range(self.time - len(trail) * SLOT, self.time - (steps + 1) * SLOT, -SLOT)
            trail += crypto.earlier_keys(trail[-1], self.pseudonym, slots)
        return trail[steps]

    def continues(self, earlier: "Beacon") -> bool:
        """Whether an earlier beacon, or one of the same slot, lies on this one's key chain."""
        return not (self.time - earlier.time) % SLOT and self.key_at(earlier.time) == earlier.key

    def mac_fits(self, later: "Beacon") -> bool:
        """Whether the MAC is right under the key that a later beacon of the chain discloses."""
        # The key is public by now, so the comparison need not take constant time.
        return crypto.mac_of(later.key_at(self.time + SLOT), self.raw[:-_MAC_ITEM]) == self.mac


def is_denm(payload: bytes | None) -> bool:
    """Whether a payload is or packs a DENM. Only ETSI's version and message ID are read."""
    return any(
        len(each) >= _SHORTEST_DENM and each[:2] in (b"\1\1", b"\2\1") for each in unpack(payload)
    )


def _has_payload(raw: bytes, at: int) -> bool:
    tail = _PAYLOAD_TAIL(raw, at) if len(raw) <= MAX_DATAGRAM else None
    if tail is None:
        return False
    header, payload = tail.groups()
    length = int.from_bytes(header[1:]) if len(header) > 1 else header[0] - 0x40
    return length == len(payload) <= MAX_PAYLOAD


def _fault(raw: bytes) -> Drop:
    if len(raw) > MAX_DATAGRAM:
        return Drop.OVERSIZE
    return Drop.UNKNOWN_VERSION if _OTHER_VERSION(raw) else Drop.MALFORMED

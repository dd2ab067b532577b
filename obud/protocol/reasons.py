"""Why a datagram was sent, and the ways in which it can end. The values are metric labels."""

from enum import StrEnum


class Route(StrEnum):
    """What a beacon was accepted by."""

    SIGNATURE = "signature"
    HINT = "hint"
    MAC = "mac"


class Drop(StrEnum):
    """Why a datagram was dropped. docs/reference.md explains each."""

    MALFORMED = "malformed"
    OVERSIZE = "oversize"
    UNKNOWN_VERSION = "unknown_version"
    OWN = "own"
    FUTURE = "future"
    STALE = "stale"
    CLOCK_UNSET = "clock_unset"
    FOREIGN_ISSUER = "foreign_issuer"
    OUTSIDE_VALIDITY = "outside_validity"
    REVOKED = "revoked"
    DUPLICATE = "duplicate"
    OFF_PHASE = "off_phase"
    BAD_KEY = "bad_key"
    BAD_MAC = "bad_mac"
    BAD_TOKEN = "bad_token"
    NO_CREDIT = "no_credit"
    BAD_CHAIN = "bad_chain"
    BAD_CERTIFICATE = "bad_certificate"
    BAD_SIGNATURE = "bad_signature"
    OVERFLOW = "overflow"
    EXPIRED = "expired"
    TOO_LATE = "too_late"
    SIMULATED_LOSS = "simulated_loss"
    OUT_OF_RANGE = "out_of_range"


class Lie(StrEnum):
    """What a neighbor was caught at."""

    FALSE_HINT = "false-hint"
    FAKE_SIGNATURE = "fake-signature"
    FALSE_SEAL = "false-seal"


class Cause(StrEnum):
    """Why an alert was raised. On the wire they count from 1, in this order."""

    BRAKING = "braking"
    SWERVE = "swerve"
    MESSAGE = "message"


class Doubt(StrEnum):
    """The part of a sender's motion that seems to be false, since it contradicts the rest."""

    POSITION = "position"
    SPEED = "speed"
    HEADING = "heading"

"""Decodes the beacons in a capture, and says whether each is genuine."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from obud.api import events
from obud.api.messages import Json
from obud.base.cache import Cache
from obud.base.units import SECOND
from obud.protocol.constants import ALERT_VERSION, SIGNATURE_SIZE, VERSION
from obud.protocol.reasons import Drop
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.certificate import Certificate
from obud.tools.captures.pcap import Datagram

REMEMBERED = 100_000
"""Beacons among which a repeat is noticed."""


def inspect(datagrams: Iterable[Datagram], port: int, authority: bytes | None) -> Iterator[Json]:
    """Everything sent to `port`, and well-formed beacons on any other."""
    seen: Cache[bytes, None] = Cache(REMEMBERED)
    sealed: Cache[bytes, None] = Cache(REMEMBERED)
    for datagram in datagrams:
        where = {"frame": datagram.frame, "captured": datagram.captured, "source": datagram.source}
        where["length"] = len(datagram.data)
        try:
            beacon = Beacon(datagram.data)
        except MalformedBeacon as error:
            if datagram.port == port and datagram.whole:
                yield {**where, "genuine": False, "reason": error.reason}
            elif datagram.port == port:
                yield {**where, "genuine": None, "reason": "not captured whole"}
            continue
        flaw = _flaw(beacon, authority) if authority else None
        verdict = {"genuine": flaw is None if authority else None, "reason": flaw}
        # The copies of an alert differ in their tokens.
        name = beacon.pseudonym + beacon.time.to_bytes(8) if beacon.alert else beacon.digest
        history = {"repeat": name in seen, "forecast": beacon.seal in sealed}
        yield {**where, **_fields(beacon), **verdict, **history}
        if not (beacon.alert and flaw):
            seen.put(name, None)
        for seal in () if flaw else beacon.seals:
            sealed.put(seal, None)


@lru_cache(maxsize=4096)
def _certified(certificate: bytes, authority: bytes) -> bool:
    return Certificate.parse(certificate).issued_by(authority)


def _flaw(beacon: Beacon, authority: bytes) -> Drop | None:
    if beacon.issuer != crypto.issuer_of(authority):
        return Drop.FOREIGN_ISSUER
    if not _certified(beacon.certificate, authority):
        return Drop.BAD_CERTIFICATE
    if not beacon.signed():
        return Drop.BAD_SIGNATURE
    return None if beacon.in_period else Drop.OUTSIDE_VALIDITY


def _fields(beacon: Beacon) -> Json:
    certificate = Certificate.parse(beacon.certificate)
    places = [each.hex() for each in beacon.hints]
    return {
        "version": ALERT_VERSION if beacon.alert else VERSION,
        "alert": beacon.alert,
        "cause": beacon.cause,
        **events.identity(beacon),
        **events.content(beacon),
        "issuer": certificate.issuer.hex(),
        "public_key": certificate.public_key.hex(),
        "not_before": certificate.not_before // SECOND,
        "not_after": certificate.not_after // SECOND,
        "certificate_signature": certificate.raw[-SIGNATURE_SIZE:].hex(),
        "key": None if beacon.alert else beacon.key.hex(),
        "hints": [] if beacon.alert else places,
        "tokens": places if beacon.alert else [],
        "secret": beacon.secret and beacon.secret.hex(),
        "seals": [seal.hex() for seal in beacon.seals],
        "signature": beacon.signature.hex(),
        "mac": None if beacon.alert else beacon.mac.hex(),
    }

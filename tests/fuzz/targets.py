"""The parsers of outside bytes. Each target may raise nothing but the parser's own error."""

import json
from contextlib import suppress
from random import Random

import cbor2

from obud.base.errors import SettingsError
from obud.pki import store
from obud.pki.credentials import PSEUDONYMS, Credentials
from obud.pki.evidence import EVIDENCE, Evidence
from obud.pki.health import REPORT, HealthReport
from obud.pki.messages import ANSWER, CALL, HELLO, KEYS, OFFER, PIECE, Token
from obud.pki.revocation import REVOCATIONS, RevocationList
from obud.protocol.reasons import Cause
from obud.protocol.receiver import Receiver
from obud.protocol.rules import Rules
from obud.protocol.wire.beacon import Beacon, MalformedBeacon, is_denm
from obud.protocol.wire.packs import pack, unpack
from obud.protocol.wire.status import Status
from obud.tools.bridge import layouts
from obud.tools.headlines import Decoder, headline
from tests.support.air import AUTHORITY, PUBLIC_KEY, Car, credential, masquerade
from tests.support.etsi import EACH_KIND

_CAR = Car("a", lifetime_s=1)
_FIRST = _CAR.beacon(0, status=Status(1, -2, 3, 4, 5), payload=b"hello")
_FORGERY = masquerade(_FIRST)
_SECOND = _CAR.beacon(1, [_FORGERY])
_ALERT = _CAR.sender.alert(_SECOND.time - 1, Cause.BRAKING, tokens=[bytes(16)])


def wire(data):
    with suppress(MalformedBeacon):
        beacon = Beacon(data)
        items = cbor2.loads(data)
        assert cbor2.dumps(items, canonical=True) == data
        assert (Status.from_wire(items[4]), items[6]) == (beacon.status, beacon.payload)
        receiver = Receiver(PUBLIC_KEY, Rules(), Random(0))
        for datagram in (_FIRST.raw, data):
            receiver.receive(datagram, _SECOND.time)
            while job := receiver.next_job(_SECOND.time, 0):
                receiver.finish(job, job.run(), _SECOND.time)
        genuine = data[:-10] == _SECOND.raw[:-10] or data == _ALERT
        assert sum(receiver.snapshot().accepted.values()) == 1 + genuine


def _stored(form, read):
    def target(data):
        # Once as a file, and once as the body of a sound file: no fuzzer guesses a checksum.
        for file in (data, cbor2.dumps([f"obud {form.kind}", 1, data, store.checksum(data)])):
            with suppress(store.StoreError):
                read(file)

    return target


def token(data):
    with suppress(SettingsError):
        Token.parse(data.decode(errors="replace"))


def request(data):
    with suppress(store.StoreError):
        _LIST.changed(data, "").verify(PUBLIC_KEY, "")
    for shape in (KEYS, HELLO, OFFER, CALL, ANSWER, PIECE, REPORT):
        try:
            value = store.loads(data, shape)
        except ValueError:
            continue
        assert cbor2.dumps(value) == data
        if shape is REPORT:
            HealthReport.of(value)


def payload(data):
    """Through the readers of `watch`, `inspect`, the map, the client and the bridge."""
    record = Decoder(print).extend({"payload": data.hex()})
    shown = [record, headline(record), is_denm(data)]
    event = {"event": "beacon", "pseudonym": "ab" * 16}
    for each in unpack(data):
        for layout in layouts.STYLES:
            shown += layouts.publications(event, each, layout, layouts.Identity(1, 5))
    json.dumps(shown, allow_nan=False)


_MESSAGES = [
    layouts.to_payload(f"in/{kind}", json.dumps(message).encode(), "flat", 1)
    for kind, message in EACH_KIND.items()
]


def _seeds(form, value):
    return [form.encode(value), cbor2.dumps(value)]


_LIST = RevocationList.issue(AUTHORITY, 1, {bytes(16)}, _FIRST.time)

TARGETS = {
    "payload": (payload, [pack(_MESSAGES), *_MESSAGES]),
    "wire": (wire, [_FIRST.raw, _SECOND.raw, _ALERT]),
    "credentials": (
        _stored(
            PSEUDONYMS, lambda f: Credentials.checked(PSEUDONYMS.decode(f, ""), PUBLIC_KEY, "")
        ),
        _seeds(PSEUDONYMS, Credentials("a", PUBLIC_KEY, [credential("a")]).stored()),
    ),
    "revocation": (
        _stored(REVOCATIONS, lambda f: RevocationList.decode(f, "").verify(PUBLIC_KEY, "")),
        _seeds(REVOCATIONS, list(vars(_LIST).values())),
    ),
    "token": (token, [str(Token(PUBLIC_KEY, bytes(16), "car")).encode()]),
    "request": (request, [cbor2.dumps([[1, 2, bytes(32), bytes(64)]]), _LIST.changes_since(_LIST)]),
    "evidence": (
        _stored(EVIDENCE, lambda f: Evidence.decode(f, "").liar(PUBLIC_KEY, "")),
        _seeds(EVIDENCE, [_SECOND.raw, _FORGERY.raw]),
    ),
}

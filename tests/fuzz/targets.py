"""The parsers of outside bytes. Each target may raise nothing but the parser's own error."""

from contextlib import suppress
from random import Random

import cbor2

from obud.pki import store
from obud.pki.credentials import PSEUDONYMS, Credentials
from obud.pki.evidence import EVIDENCE, Evidence
from obud.pki.revocation import REVOCATIONS, RevocationList
from obud.protocol.receiver import Receiver
from obud.protocol.rules import Rules
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.status import Status
from tests.support.air import AUTHORITY, PUBLIC_KEY, Car, credential, masquerade

_CAR = Car("a", lifetime_s=1)
_FIRST = _CAR.beacon(0, status=Status(1, -2, 3, 4, 5), payload=b"hello")
_FORGERY = masquerade(_FIRST)
_SECOND = _CAR.beacon(1, [_FORGERY])


def wire(data):
    with suppress(MalformedBeacon):
        beacon = Beacon(data)
        items = cbor2.loads(data)
        assert cbor2.dumps(items, canonical=True) == data
        assert (Status.from_wire(items[4]), items[6]) == (beacon.status, beacon.payload)
        receiver = Receiver(PUBLIC_KEY, Rules(), Random(0))
        for datagram in (_FIRST.raw, data):
            receiver.receive(datagram, _SECOND.time)
            while job := receiver.checks.next_job(_SECOND.time, 0):
                receiver.checks.finish(job, job.run(), _SECOND.time)
        assert sum(receiver.accepted.values()) == 1 + (data[:-10] == _SECOND.raw[:-10])


def _stored(form, read):
    def target(data):
        # Once as a file, and once as the body of a sound file: no fuzzer guesses a checksum.
        for file in (data, cbor2.dumps([f"obud {form.kind}", 1, data, store.checksum(data)])):
            with suppress(store.StoreError):
                read(file)

    return target


def _seeds(form, value):
    return [form.encode(value), cbor2.dumps(value)]


_LIST = RevocationList.issue(AUTHORITY, 1, {bytes(16)})

TARGETS = {
    "wire": (wire, [_FIRST.raw, _SECOND.raw]),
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
    "evidence": (
        _stored(EVIDENCE, lambda f: Evidence.decode(f, "").liar(PUBLIC_KEY, "")),
        _seeds(EVIDENCE, [_SECOND.raw, _FORGERY.raw]),
    ),
}

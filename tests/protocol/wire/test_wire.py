import cbor2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obud.protocol.wire import encoding
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.status import Status
from tests.support.air import PUBLIC_KEY, Car

FULL = Status(-59.3498, 118.0707, 13.9, 90.0, 5.0)
CAR = Car("a")
SAMPLE = CAR.sender.beacon(CAR.time(0), FULL, [bytes([n]) * 16 for n in range(4)])


def reason(datagram):
    with pytest.raises(MalformedBeacon) as caught:
        Beacon(datagram)
    return caught.value.reason


def replaced(index, item):
    items = [cbor2.dumps(each) for each in cbor2.loads(SAMPLE)]
    items[index] = item
    return b"\x89" + b"".join(items)


def test_a_beacon_with_four_hints_fits_320_bytes_and_is_canonical():
    assert len(SAMPLE) <= 320
    assert cbor2.dumps(cbor2.loads(SAMPLE), canonical=True) == SAMPLE
    beacon = Beacon(SAMPLE)
    assert beacon.status == FULL
    assert beacon.signed() and beacon.certified_by(PUBLIC_KEY)


def optional(low, high):
    return st.none() | st.integers(low, high) | st.sampled_from([0, 23, 24, 255, 256])


@given(
    st.tuples(
        optional(-900_000_000, 900_000_000),
        optional(-1_800_000_000, 1_800_000_000) | st.integers(-70_000, 70_000),
        optional(0, 65_535),
        optional(0, 35_999),
        optional(0, 65_535),
    ),
    st.lists(st.binary(min_size=16, max_size=16), max_size=8),
    st.none() | st.binary(max_size=300) | st.sampled_from([23, 24, 255, 256, 1000]).map(bytes),
)
def test_what_is_encoded_is_decoded(numbers, hints, payload):
    status, sample = Status.from_wire(list(numbers)), Beacon(SAMPLE)
    part = encoding.encode_signed_part(
        sample.time, sample.certificate, sample.key, status, hints, payload
    )
    beacon = Beacon(encoding.with_mac(encoding.with_signature(part, sample.signature), sample.mac))
    assert (beacon.status, list(beacon.hints), beacon.payload) == (status, hints, payload)
    assert cbor2.loads(beacon.raw)[4] == list(numbers)


@pytest.mark.parametrize(
    "datagram",
    [
        b"",
        SAMPLE + b"\0",
        SAMPLE[:-1],
        b"\x9f" + SAMPLE[1:] + b"\xff",
        replaced(0, b"\xf5"),
        replaced(0, b"\x18\x01"),
        replaced(4, b"\x85\x18\x01\xf6\xf6\xf6\xf6"),
        replaced(4, b"\x85\xf4\xf6\xf6\xf6\xf6"),
        replaced(5, cbor2.dumps([bytes(16)] * 9)),
        replaced(6, b"\xd8\x23\x63a*b"),
        replaced(6, b"\xd8\x1c\x81\xd8\x1d\x00"),
        replaced(6, b"\x81" * 500 + b"\0"),
        replaced(6, b"\x58\x01a"),
        replaced(6, b"\x45abc"),
        replaced(6, cbor2.dumps(bytes(1001))),
    ],
    ids=lambda datagram: str(len(datagram)),
)
def test_anything_but_the_one_encoding_is_refused_before_cbor2_sees_it(datagram, monkeypatch):
    monkeypatch.delattr(cbor2, "loads")
    assert reason(datagram) == "malformed"


def test_size_and_version_have_reasons_of_their_own():
    assert reason(SAMPLE.ljust(1401)) == "oversize"
    assert reason(replaced(0, b"\x02")) == "unknown_version"


edits = st.lists(
    st.tuples(st.integers(0, 320), st.integers(0, 3), st.binary(max_size=3)), max_size=3
)


@settings(max_examples=1500)
@given(edits, st.just(SAMPLE) | st.binary(max_size=400))
def test_the_parser_raises_only_its_own_error_and_agrees_with_cbor2(changes, datagram):
    for at, cut, pasted in changes:
        datagram = datagram[:at] + pasted + datagram[at + cut :]
    try:
        beacon = Beacon(datagram)
    except MalformedBeacon:
        return
    items = _, time, certificate, key, status, hints, payload, signature, mac = cbor2.loads(
        datagram
    )
    assert cbor2.dumps(items, canonical=True) == datagram
    assert (beacon.time, beacon.certificate, beacon.key) == (time, cbor2.dumps(certificate), key)
    assert (beacon.issuer, beacon.end_s) == (certificate[0], certificate[3])
    assert beacon.in_period == (certificate[2] <= time // 10**6 < certificate[3])
    assert (beacon.status, list(beacon.hints)) == (Status.from_wire(status), hints)
    assert (beacon.payload, beacon.signature, beacon.mac) == (payload, signature, mac)
    assert beacon.signed() == (datagram[:-10] == SAMPLE[:-10])


def test_values_that_the_wire_cannot_hold_are_unknown():
    status = Status(91, float("nan"), -1, 359.999, float("inf"))
    assert status.to_wire() == [None, None, None, 0, None]
    assert Status.from_wire([900_000_001, 0, None, 36_000, None]) == Status(lon=0)

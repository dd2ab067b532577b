"""Packs and the compact form, as a hostile sender would make them."""

import zlib
from random import Random

import pytest

from obud.its import compact, schema
from obud.its.decoding import decode, decode_all
from obud.protocol.wire.beacon import is_denm
from obud.protocol.wire.packs import MARK, pack, unpack
from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize(
    "payload",
    [MARK, MARK + b"\0\1a", MARK + b"\0\1a\0\2b", MARK + b"\0\1a\0\1b\0", pack([b"x"] * 17)],
)
def test_what_is_not_a_whole_pack_is_one_message(payload):
    assert unpack(payload) == [payload] and decode_all(payload) == []


def test_each_kind_decodes_from_one_pack_but_not_from_a_pack_in_a_pack():
    whole = TARGETS["payload"][1][0]
    assert [schema.kind_of(each) for each in unpack(whole)] == list(schema.KINDS)
    assert len(decode_all(whole)) == len(schema.KINDS) and is_denm(whole)
    assert decode_all(pack([whole, b""])) == []


@pytest.mark.parametrize(
    "text",
    [
        b'{"a":"' + b"0" * 900_000 + b'"}',
        b"[" * 30_000,
        b'{"a":' * 99 + b"1" + b"}" * 99,
        b"[1]",
        b'{"a":NaN}',
        b'{"a":1e999}',
        b'{"a":' + b"9" * 30_000 + b"}",
        b'{"\xff":1}',
    ],
    ids=lambda text: str(len(text)),
)
def test_a_compact_message_that_is_huge_deep_or_not_json_is_bytes(text):
    header = bytes([compact.VERSION, 14, 0, 0, 0, 1])
    assert decode(header + zlib.compress(b'{"a":1}', wbits=-15))["cpm"] == {"a": 1}
    assert decode(header + zlib.compress(text, wbits=-15)) is None


def test_no_mutation_of_a_pack_crashes_a_reader():
    rng, (read, seeds) = Random(1), TARGETS["payload"]
    for _ in range(300):
        payload = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 4)):
            payload[rng.randrange(len(payload))] = rng.randrange(256)
        read(bytes(payload))


def test_a_denm_of_version_1_decodes():
    old = schema.asn_of(schema.form_of(b"\1\1"))
    value = schema.from_uper(schema.KINDS["denm"], unpack(TARGETS["payload"][1][0])[0])
    value["header"]["protocolVersion"] = 1
    assert decode(old.to_uper(value))["denm"]["situation"]["eventType"]["causeCode"] == 94

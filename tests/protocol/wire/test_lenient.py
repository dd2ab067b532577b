import subprocess
from random import Random

import pytest

from obud.lab.attacks.base import wrong_signature
from obud.protocol.wire import crypto, lenient
from obud.protocol.wire.beacon import Beacon
from tests.support.air import PUBLIC_KEY, Car, forger, masquerade
from tests.support.live import tool
from tests.support.odd_signatures import IDENTITY, ODDITIES, oddly_signed


def parts(beacon):
    return beacon.certificate[12:44], crypto.BEACON + beacon.raw[:-77], beacon.signature


@pytest.mark.parametrize("oddity", ODDITIES)
def test_we_refuse_what_only_some_accept_but_know_that_they_might(oddity):
    odd = oddly_signed("a", 0, oddity)
    key, message, signature = parts(odd)
    assert not odd.signed() and odd.could_pass(PUBLIC_KEY)
    assert not lenient.verify(key, message + b"!", signature)


def test_openssl_does_accept_one(tmp_path):
    key, message, signature = parts(oddly_signed("a", 0, "R is the identity"))
    public = bytes.fromhex("302a300506032b6570032100") + key
    for name, data in {"key": public, "message": message, "signature": signature}.items():
        (tmp_path / name).write_bytes(data)
    flags = "-verify -pubin -inkey key -keyform DER -rawin -in message -sigfile signature"
    assert not subprocess.run([tool("openssl"), "pkeyutl", *flags.split()], cwd=tmp_path).returncode


def test_a_key_of_small_order_signs_anything():
    assert lenient.verify(IDENTITY, b"anything", IDENTITY + bytes(32))
    assert not lenient.verify(IDENTITY, b"anything", IDENTITY + (1).to_bytes(32, "little"))


def test_a_plain_forgery_passes_nowhere():
    rng, genuine = Random(1), Car("a").beacon(0)
    key, message, _ = parts(genuine)
    assert genuine.could_pass(PUBLIC_KEY) and not masquerade(genuine).could_pass(PUBLIC_KEY)
    assert not genuine.could_pass(key)
    assert not Beacon(forger().random_forgery(genuine.time)).could_pass(PUBLIC_KEY)
    for _ in range(100):
        assert not lenient.verify(key, message, rng.randbytes(64))
        assert not lenient.verify(rng.randbytes(32), message, wrong_signature(rng))

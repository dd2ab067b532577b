"""What a receiver makes of the vectors."""

import json
from pathlib import Path

import cbor2
import pytest

from obud.protocol.wire.beacon import Beacon
from tests.support.air import Listener

VECTORS = json.loads((Path(__file__).parents[3] / "docs/vectors.json").read_text())
ALERT = VECTORS["with_an_alert"]


def after_hearing(*datagrams, at=VECTORS["beacons"][0]["time"]):
    me = Listener("triage")
    me.now = at
    for datagram in datagrams:
        me.receiver.receive(bytes.fromhex(datagram), me.now)
        me.verify()
    return me


@pytest.mark.parametrize("vector", VECTORS["refused"], ids=lambda each: each["why"])
def test_each_refused_vector_is_refused_for_its_reason(vector):
    assert after_hearing(vector["datagram"]).dropped == {vector["reason"]: 1}
    if "is_evidence" in vector:
        beacon = Beacon(bytes.fromhex(vector["datagram"]))
        assert (
            beacon.could_pass(bytes.fromhex(VECTORS["authority_public_key"]))
            != vector["is_evidence"]
        )


def test_the_vector_with_a_coarse_clock_is_accepted_and_closes_the_mac_route():
    coarse, plain = VECTORS["with_a_coarse_clock"], VECTORS["beacons"][0]["datagram"]
    assert cbor2.loads(bytes.fromhex(coarse))[5] == [b"obud1 coarse" + bytes(4)]
    for datagram in (coarse, plain):
        [sighting] = after_hearing(datagram).receiver.sightings()
        assert sighting.mac_open == (datagram == plain)


def test_the_alert_is_accepted_once():
    me = after_hearing(ALERT["beacon"], *ALERT["copies"], at=ALERT["time"])
    assert me.receiver.snapshot().alerts == 1 and me.dropped == {"duplicate": 3}


@pytest.mark.parametrize("vector", ALERT["refused"], ids=lambda each: each["why"])
def test_each_refused_alert_is_refused_for_its_reason(vector):
    me = after_hearing(ALERT["beacon"], vector["datagram"], at=ALERT["time"])
    assert me.dropped == {vector["reason"]: 1}

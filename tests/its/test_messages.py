import copy
from random import Random

import pytest

from obud.its.cam import own_cam
from obud.its.decoding import decode
from obud.its.encoding import encode
from obud.its.styles import PLAIN, VANETZA_NEW, VANETZA_OLD
from obud.protocol.wire.status import Status
from tests.support.air import START, START_S, Car
from tests.support.etsi import PLAIN_DENM, WHERE


def parts(status):
    payload = own_cam(status, bytes(range(1, 17)), START)
    message = decode(payload)
    assert len(payload) == 43 and message["header"]["stationID"] == 0x01020304
    parameters = message["cam"]["camParameters"]
    position = parameters["basicContainer"]["referencePosition"]
    motion = parameters["highFrequencyContainer"]["basicVehicleContainerHighFrequency"]
    return (
        *(position["latitude"], position["longitude"]),
        *(motion["speed"]["speedValue"], motion["heading"]["headingValue"]),
        position["positionConfidenceEllipse"]["semiMajorConfidence"],
    )


@pytest.mark.parametrize(
    ("status", "said"),
    [
        ((-33.5, -70.25, 13.89, 271.5, 2.5), (-33.5, -70.25, 13.89, 271.5, 2.5)),
        ((), (None,) * 5),
        ((90, 180, 655, 359.99, 655), (90, 180, 163.82, 0, None)),
        ((0, 0, 0, 0, 0), (0, 0, 0, 0, 0.01)),
        ((91, float("nan"), -1, 720, 1e9), (None, None, None, 0, None)),
    ],
)
def test_our_cam_says_what_its_beacon_does(status, said):
    assert parts(Status(*status)) == said


def test_the_shortest_denm_is_filled_in_and_urgent():
    management = PLAIN_DENM["denm"]["management"]
    payload = encode({"denm": {"management": management}}, 5, START_S)
    found = decode(payload)["denm"]["management"]
    assert found["eventPosition"].items() >= WHERE.items()
    assert found["detectionTime"] == START_S - 1_072_915_200 + 5
    assert Car("a").beacon(0, payload=payload).carries_denm()


@pytest.mark.parametrize("style", [PLAIN, VANETZA_OLD, VANETZA_NEW], ids=["plain", "old", "new"])
def test_hostile_bytes_decode_or_stay_bytes_and_ours_can_be_sent_on(style, capsys):
    rng, decoded = Random(1), 0
    seeds = [encode(PLAIN_DENM, 1, START_S), own_cam(Status(1, 2, 3, 4, 5), bytes(16), START)]
    for seed in seeds:
        assert decode(seed + b"\0") is decode(seed[:-1]) is None
        assert encode(decode(seed, style), 0, 0, style) == seed
        for _ in range(400):
            data = bytearray(seed + rng.randbytes(rng.choice([0, 0, 1, 3, 8, 900])))
            for _ in range(3):
                data[rng.randrange(2, len(seed))] ^= 1 << rng.randrange(8)
            decoded += decode(bytes(data), style) is not None
    assert decoded > 100 and decode(b"hello") is decode(b"") is None
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"eventPosition": {"latitude": 91, "longitude": 0}}, "latitude is 91; .* -90 to 90$"),
        ({"eventPosition": {"latitude": 400000000, "longitude": 0}}, "latitude is 4"),
        ({"eventPosition": {"latitude": 1}}, "eventPosition.longitude is missing"),
        ({"validityDuration": 1.5}, "validityDuration is 1.5; give a whole number"),
        ({"validityDuration": float("inf")}, "validityDuration is inf"),
        ({"validityDuration": True}, "validityDuration is True"),
        ({"validityduration": 1}, "did you mean validityDuration"),
        ({"termination": "soon"}, "termination .* isCancellation"),
        ({"actionID": None}, "actionID.sequenceNumber is missing"),
        ({"actionID": []}, "actionID .* an object"),
    ],
)
def test_an_error_names_its_field(change, words):
    message = copy.deepcopy(PLAIN_DENM)
    message["denm"]["management"] |= change
    with pytest.raises(ValueError, match=f"^denm.management.*{words}"):
        encode(message, 1, START_S)

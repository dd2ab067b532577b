import json

import pytest

from obud.its.decoding import decode
from obud.tools.bridge.layouts import Identity, publications, to_payload
from obud.tools.bridge.placeholders import filled
from tests.support.etsi import EACH_KIND, FLAT_CAM, WHERE, denm
from tests.support.saving import CASES


def relayed(topic, message, layout="flat", received_as=None):
    payload = to_payload(topic, json.dumps(message).encode(), layout, 77)
    event = {"event": "beacon", "payload": payload.hex(), "pseudonym": "ab" * 16, "by": "hint"}
    return dict(publications(event, payload, received_as or layout, Identity(5, 5)))


def test_a_flat_cam_comes_out_as_it_went_in():
    out = relayed("in/cam", FLAT_CAM)
    assert out["out/cam"].items() >= FLAT_CAM.items()
    assert (out["out/cam"]["by"], out["out/cam"]["receiverID"]) == ("hint", 5)
    for topic, message in out.items():
        assert relayed(topic.replace("out", "in"), message)["out/cam"].items() >= FLAT_CAM.items()


def test_a_nested_cam_has_the_second_releases_names():
    [out] = relayed("in/cam", FLAT_CAM, received_as="nested").values()
    parameters = out["fields"]["cam"]["camParameters"]
    motion = parameters["highFrequencyContainer"]["basicVehicleContainerHighFrequency"]
    ellipse = parameters["basicContainer"]["referencePosition"]["positionConfidenceEllipse"]
    assert out["fields"]["header"] == {"protocolVersion": 2, "messageId": 2, "stationId": 4242}
    assert motion["longitudinalAcceleration"] == {"value": -4.5, "confidence": 102}
    assert (motion["driveDirection"], ellipse["semiMajorAxisLength"]) == (1, 250)
    assert ellipse["semiMajorAxisOrientation"] == 905
    again = relayed("in/cam", out["fields"]["cam"], "nested")["out/cam"]
    assert again["fields"]["cam"] == out["fields"]["cam"] and again["stationID"] == 77


@pytest.mark.parametrize("layout", ["flat", "nested"])
def test_a_denm_comes_out_as_it_went_in_and_crosses_layouts(layout):
    assert relayed("in/denm", denm(layout), layout)["out/denm"]["fields"]["denm"] == denm(layout)
    other = "flat" if layout == "nested" else "nested"
    crossed = relayed("in/denm", denm(other), layout)["out/denm"]["fields"]["denm"]
    assert crossed["situation"] == denm(layout)["situation"]


@pytest.mark.parametrize(
    "habit",
    [
        {"latitude": -334488897, "longitude": -706692655, "speed": 1389, "heading": 2715}
        | {"length": 121, "width": 25, "acceleration": -45, "speedConf": 50},
        {"width": 25},
        {"driveDirection": "backward", "stationID": 4242.0, "timestamp": 1, "myOwnField": []},
    ],
)
def test_what_applications_really_publish(habit):
    assert relayed("in/cam", FLAT_CAM | habit)["out/cam"].items() >= FLAT_CAM.items()


def test_what_is_left_out_or_marked_unknown_is_unavailable():
    unknown = {"latitude": 900000001, "longitude": 1800000001, "speed": 16383, "heading": 3601}
    assert relayed("in/cam", unknown)["out/cam"].items() >= unknown.items()
    out = relayed("in/cam", WHERE)["out/cam"]
    assert (out["speed"], out["heading"], out["width"], out["stationID"]) == (16383, 3601, 62, 77)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FLAT_CAM | {"speed": "fast"}, "^speed is 'fast'"),
        (FLAT_CAM | {"speed": 200}, "^speed is 200; give a number from 0 to 163.82"),
        (FLAT_CAM | {"heading": -5}, "^heading is -5"),
        (FLAT_CAM | {"latitude": 95}, "^latitude is 95"),
        (FLAT_CAM | {"latitude": 10**400}, "^latitude is 1000"),
        (FLAT_CAM | {"brakePedal": "yes"}, "^brakePedal must"),
        (FLAT_CAM | {"stationID": -1}, "^stationID is -1"),
        (FLAT_CAM | {"specialVehicle": {"tank": {}}}, "^specialVehicle is"),
        ({"latitute": 1, "longitude": 2}, "^latitute is no field; did you mean latitude"),
        ({}, "^latitude is missing"),
        ([], "JSON object"),
        (b"{'speed': 1}", "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
        (b"[" * 5000, "not JSON"),
        (b" " * 70_000, "over 65536"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_json_gets_an_error_that_names_the_field(text, words):
    with pytest.raises(ValueError, match=words):
        to_payload("in/cam", text if type(text) is bytes else json.dumps(text).encode(), "flat", 1)


def holds(whole, part):
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items())
    return all(map(holds, whole, part)) if isinstance(part, list) else whole == part


@pytest.mark.parametrize("layout", ["flat", "v1.3", "nested"])
@pytest.mark.parametrize("kind", ["spatem", "mapem", "cpm", "vam"])
def test_each_other_kind_comes_out_as_it_went_in_and_can_be_passed_on(kind, layout):
    out = relayed(f"in/{kind}", EACH_KIND[kind] | {"stationID": 9}, layout)[f"out/{kind}"]
    [_, body] = out["fields"].values()
    assert holds(body, EACH_KIND[kind]) and out["stationID"] == 9
    assert relayed(f"in/{kind}", out, layout)[f"out/{kind}"]["fields"] == out["fields"]


def test_version_1_3_has_the_flat_cam_and_the_second_releases_names():
    out = relayed("in/cam", FLAT_CAM, "v1.3")
    assert out["out/cam"].items() >= FLAT_CAM.items()
    assert out["out/cam_full"]["fields"]["header"]["stationId"] == 4242


def test_the_units_that_vanetza_nap_leaves_raw():
    given = denm("nested")
    given["management"]["transmissionInterval"] = 100
    given["location"] = {
        "eventPositionHeading": {"value": 905, "confidence": 12},
        "detectionZonesToEventPosition": [[]],
    }
    assert relayed("in/denm", given, "nested")["out/denm"]["fields"]["denm"] == given
    sent = decode(to_payload("in/denm", json.dumps(given).encode(), "nested", 1))["denm"]
    ellipse = sent["management"]["eventPosition"]["positionConfidenceEllipse"]
    assert (ellipse["semiMajorConfidence"], ellipse["semiMajorOrientation"]) == (0.03, 12.5)
    assert sent["management"]["transmissionInterval"] == 0.1
    assert sent["location"]["eventPositionHeading"]["headingValue"] == 90.5


def test_a_raw_coordinate_near_zero_and_a_number_for_a_boolean():
    raw, number = (
        relayed("in/cam", json.loads((CASES / name).read_text()))["out/cam"]
        for name in ("cam-raw-at-greenwich.json", "cam-boolean-as-0.json")
    )
    assert (raw["latitude"], raw["longitude"], raw["speed"]) == (51.48, -0.0000095, 10)
    assert number["specialVehicle"]["publicTransportContainer"]["embarkationStatus"] is False


def test_placeholders_stand_for_our_own_fix():
    text = b"""{"latitude": $latitude, "longitude": "$longitude", "speed": $speed,
        "altitude": $altitude, "altitudeConf": $altitudeConfidence}"""
    status = {"lat": 1.5, "lon": -2.5, "speed_mps": None, "heading_deg": 0, "accuracy_m": None}
    out = relayed("in/cam", json.loads(filled(text, lambda: status)))["out/cam"]
    assert (out["latitude"], out["longitude"], out["speed"]) == (1.5, -2.5, 16383)

"""Real daemons, bridges and mosquitto."""

import json
import signal
import subprocess
import time
from importlib.util import find_spec
from pathlib import Path

import pytest

from obud.base.parsers import Endpoint
from obud.tools.bridge import broker, layouts
from tests.support.etsi import EACH_KIND, FLAT_CAM, WHERE, denm
from tests.support.live import (
    ROOT,
    assert_refused,
    free_port,
    logs,
    obud,
    require,
    status,
    tool,
    two_free_ports,
    until,
)
from tests.support.mqtt import Mosquitto, connected
from tests.support.senders import start_liar


@pytest.mark.parametrize("layout", ["flat", "nested"])
def test_a_denm_arrives_once_under_flood_and_again_after_restarts(fleet, layout):
    a, b, mqtt = fleet.vehicle("a", "--cam"), fleet.vehicle("b"), Mosquitto(fleet)
    fleet.flooder("flood", "--rate", 1000, "--seconds", 90, "--attack", "mixed")
    mqtt.publish("a/in/denm", denm(layout, 0), "--retain")
    bridges = [mqtt.bridge(car, "--layout", layout) for car in (a, b)]

    def exchange(number):
        earlier, cams = len(mqtt.heard("b/out/denm")), len(mqtt.heard("b/out/cam"))
        until(lambda: len(mqtt.heard("b/out/cam")) > cams + 3)
        mqtt.publish("a/in/denm", denm(layout, number))
        until(lambda: mqtt.heard("b/out/denm")[earlier:])
        time.sleep(0.7)
        [shown] = mqtt.heard("b/out/denm")[earlier:]
        assert shown["fields"]["denm"] == denm(layout, number)
        assert shown["by"] in ("signature", "hint", "mac") and shown["urgent"]
        assert isinstance(shown["forecast"], bool)

    exchange(1)
    assert status(b)["received"] > 500 and mqtt.heard("a/own/cam") and not mqtt.heard("a/out/denm")
    assert {cam["pseudonym"] for cam in mqtt.heard("b/out/cam")} == {status(a)["pseudonym"]}
    for member in (mqtt.member, mqtt.reader):
        member.process.kill()
        member.process.wait()
    mqtt.start()
    for bridge in bridges:
        connected(bridge, 3)
    exchange(2)
    for member in (a, b):
        member.process.terminate()
        member.process.wait()
    fleet.vehicle("a", "--cam"), fleet.vehicle("b")
    for bridge in bridges:
        connected(bridge, 4)
    exchange(3)


def test_a_burst_of_cams_holds_up_no_denm_and_a_bad_one_is_answered(fleet):
    a, b, mqtt = fleet.vehicle("a"), fleet.vehicle("b"), Mosquitto(fleet)
    mqtt.bridge(a), mqtt.bridge(b)
    until(lambda: status(b)["neighbors"])
    mqtt.publish("a/in/cam", FLAT_CAM, "--repeat", "200")
    mqtt.publish("a/in/cam", FLAT_CAM | {"speed": 1})
    mqtt.publish("a/in/denm", denm("flat"))
    mqtt.publish("a/in/cam", FLAT_CAM | {"speed": "\x1b[2J"})
    until(lambda: mqtt.heard("b/out/denm") and 1 in [c["speed"] for c in mqtt.heard("b/out/cam")])
    assert len(mqtt.heard("b/out/cam")) < 100 and not mqtt.heard("a/own/cam")
    assert {cam["stationID"] for cam in mqtt.heard("b/out/cam")} == {4242}
    until(lambda: len(mqtt.heard("a/error")) + len(mqtt.heard("b/out/cam")) == 202)
    [error] = [each for each in mqtt.heard("a/error") if "--pack" not in each["error"]]
    assert error["topic"] == "a/in/cam" and error["error"].startswith("speed is")


def test_a_message_that_waits_out_a_silence_is_reported_and_not_sent(fleet):
    a, mqtt = fleet.vehicle("a", "--beacon-hz", 0), Mosquitto(fleet)
    mqtt.bridge(a)
    brief = denm("flat")
    brief["management"]["validityDuration"] = 1
    mqtt.publish("a/in/denm", brief)
    mqtt.publish("a/in/ivim", {})
    until(lambda: len(mqtt.heard("a/error")) == 2)
    errors = {each["topic"]: each["error"] for each in mqtt.heard("a/error")}
    assert "not carried" in errors["a/in/ivim"] and "in time" in errors["a/in/denm"]
    assert status(a)["unsent"]["expired"] == 1
    with a.connect() as control:
        assert control.request("send", payload="00")["ahead"] == 0


@pytest.mark.parametrize(("count", "beacon_hz"), [(30, 10), (3, 1)])
def test_denms_that_come_at_once_wait_for_as_long_as_they_are_valid(fleet, count, beacon_hz):
    a, b, mqtt = fleet.vehicle("a", "--beacon-hz", beacon_hz), fleet.vehicle("b"), Mosquitto(fleet)
    mqtt.bridge(a), mqtt.bridge(b)
    until(lambda: status(b)["neighbors"])
    denms = [denm("flat", number) for number in range(count)]
    for each in denms:
        each["management"]["validityDuration"] = 600
    command = [tool("mosquitto_pub"), *mqtt.where, "-l", "-q", "1", "-t", "a/in/denm"]
    subprocess.run(command, input="\n".join(map(json.dumps, denms)), text=True, check=True)
    until(lambda: len(mqtt.heard("b/out/denm")) >= count)
    sent = status(a)["sent"]
    until(lambda: status(a)["sent"] > sent + 1)
    heard = sorted(mqtt.heard("b/out/denm"), key=lambda each: each["time"])
    assert [each["fields"]["denm"] for each in heard] == denms and not mqtt.heard("a/error")


def test_each_kind_crosses_in_a_pack_and_tshark_reads_it(fleet):
    capture = fleet.folder / "air.pcap"
    a = fleet.vehicle("a", "--beacon-hz", 1)
    b, mqtt = fleet.vehicle("b", "--capture", capture, "--station-type", "rsu"), Mosquitto(fleet)
    mqtt.bridge(a, "--pack"), mqtt.bridge(b)

    def publish_and_look():
        for kind, message in EACH_KIND.items():
            mqtt.publish(f"a/in/{kind}", message)
        return all(mqtt.heard(f"b/out/{kind}") for kind in EACH_KIND)

    until(publish_and_look, 60)
    alarms = {each["digest"] for each in mqtt.heard("b/out/denm")}
    beside = [each for each in mqtt.heard("b/out/cam") if each["digest"] in alarms]
    assert beside and all(each["urgent"] and each["receiverType"] == 15 for each in beside)
    assert status(a)["lat"] == pytest.approx(WHERE["latitude"], abs=1e-3)
    b.process.terminate()
    b.process.wait()
    assert "SPATEM" in obud("inspect", capture).stdout
    expected = {
        "dsrc.minEndTime": "1234",
        "dsrc.laneID": "6",
        "dsrc.long": "-706692655",
        "its.semiMajorConfidence": "250",
        "its.semiMajorOrientation": "905",
        "its.causeCode": "94",
    }
    assert_tshark_reads(capture, expected)


def test_tshark_reads_the_units_that_release_2_leaves_raw(fleet):
    capture, mqtt = fleet.folder / "air.pcap", Mosquitto(fleet)
    a, b = fleet.vehicle("a"), fleet.vehicle("b", "--capture", capture)
    mqtt.bridge(a, "--layout", "nested"), mqtt.bridge(b)
    location = {"detectionZonesToEventPosition": [[]]}
    alarm = denm("nested") | {"location": location}
    alarm["management"]["transmissionInterval"] = 100
    location["eventPositionHeading"] = {"value": 1805, "confidence": 12}
    ellipse = {"semiMajorAxisLength": 25, "semiMinorAxisLength": 9, "semiMajorAxisOrientation": 905}
    parameters = {
        "basicContainer": {"referencePosition": WHERE | {"positionConfidenceEllipse": ellipse}},
        "highFrequencyContainer": {"basicVehicleContainerHighFrequency": {}},
    }
    for kind, message in {"denm": alarm, "cam": {"camParameters": parameters}}.items():
        until(lambda: mqtt.publish(f"a/in/{kind}", message) or mqtt.heard(f"b/out/{kind}"))  # noqa: B023
    b.process.terminate()
    b.process.wait()
    expected = {
        "its.semiMajorConfidence": "25",
        "its.semiMinorConfidence": "9",
        "its.semiMajorOrientation": "905",
        "its.headingValue": "1805",
        "denm.transmissionInterval": "100",
    }
    assert_tshark_reads(capture, expected)


def assert_tshark_reads(capture, expected):
    command = [tool("tshark"), "-X", f"lua_script:{ROOT / 'deploy/obud.lua'}", "-r", capture]
    command += ["-T", "json", *(f"-e{name}" for name in expected)]
    frames = json.loads(subprocess.run(command, capture_output=True).stdout)
    for name, value in expected.items():
        assert any(value in each["_source"]["layers"].get(name, ()) for each in frames), name


def test_one_command_runs_stations_that_hear_each_other(fleet):
    first = two_free_ports()
    lab = fleet.spawn("lab", "stations", 2, "--mqtt-port", first, "--port", free_port())
    until(lambda: lab.check_alive() or lab.log.read_text().count("broker 127") == 2, 60)
    reader = fleet.start("sub", tool("mosquitto_sub"), "-p", first + 1, "-t", "vanetza/out/cam")
    publish = [tool("mosquitto_pub"), "-p", str(first), "-t", "vanetza/in/cam", "-m"]
    until(lambda: subprocess.run([*publish, json.dumps(WHERE)]) and "\n" in reader.log.read_text())
    assert json.loads(reader.log.read_text().partition("\n")[0])["stationID"] == 1


def test_a_bridge_that_lacks_a_schema_says_so_at_once(tmp_path):
    schemas = Path(find_spec("pycrate_asn1dir").origin).parent
    (tmp_path / schemas.name).mkdir()
    for each in (schemas / "__init__.py", *schemas.glob("ITS_[CD]*.py")):
        (tmp_path / schemas.name / each.name).symlink_to(each)
    where = ("--control", tmp_path / "sock", "--mqtt", f"127.0.0.1:{free_port()}")
    assert_refused(obud("bridge", *where, env={"PYTHONPATH": str(tmp_path)}), 1, "pycrate's ITS")


def test_a_retraction_is_published(fleet):
    mqtt = Mosquitto(fleet)
    mqtt.bridge(fleet.vehicle("a", "--verify-ms", 350))
    start_liar(fleet, "fake-signature")
    assert until(lambda: mqtt.heard("a/out/retracted"), 30)[0]["by"] == "mac"


@pytest.mark.parametrize("allowed", [[], list(layouts.INBOUND)], ids=["none", "each by name"])
def test_a_denied_subscription_is_no_connection(fleet, allowed):
    rules = [{"acltype": "subscribeLiteral", "topic": "#", "allow": True}]
    rules += [rules[0] | {"topic": f"a/{topic}"} for topic in allowed]
    access = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True},
        "roles": [{"rolename": "all", "acls": rules}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "all"}]}],
        "anonymousGroup": "all",
    }
    (file := fleet.folder / "access.json").write_text(json.dumps(access))
    plugins = list(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))
    require(plugins, "mosquitto has no access plugin")
    settings = f"allow_anonymous true\nplugin {plugins[0]}\nplugin_opt_config_file {file}"
    mqtt, car = Mosquitto(fleet, settings), fleet.vehicle("a")
    where = ("--control", car.control, "--mqtt", f"localhost:{mqtt.port}", "--prefix", "a")
    bridge = fleet.spawn("bridge", "bridge", *where)

    def of_the_broker():
        return [each["event"] for each in logs(bridge) if "broker" in json.dumps(each)]

    [said] = until(of_the_broker, 40)
    assert said == "connected" if allowed else "denies us" in said and "a/in/cam" in said


def test_a_password_and_tls(fleet):
    key, ca, users, secret = (fleet.folder / name for name in ("key", "ca", "users", "secret"))
    made = f"req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout {key} -out {ca}"
    names = ("-addext", "subjectAltName=DNS:localhost")
    subprocess.run([tool("openssl"), *made.split(), *names], check=True, capture_output=True)
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", users, "car", "sésame"], check=True)
    secret.write_bytes("\ufeffsésame\r\n".encode())
    settings = f"certfile {ca}\nkeyfile {key}\npassword_file {users}"
    settings += f"\ncafile {ca}\nrequire_certificate true"
    access = ("--cafile", ca, "--cert", ca, "--key", key, "-u", "car", "-P", "sésame")
    mqtt, ours = Mosquitto(fleet, settings, *access), ("--cert-file", ca, "--key-file", key)
    car = fleet.vehicle("a", "--cam")
    bridge = mqtt.bridge(
        car, *ours, "--ca-file", ca, "--username", "car", "--password-file", secret
    )
    until(lambda: mqtt.heard("a/own/cam"))
    assert "sésame" not in bridge.log.read_text()
    start = ("bridge", "--control", car.control, "--mqtt", f"localhost:{mqtt.port}")
    start += ("--username", "car", "--log-level", "error")
    assert_refused(
        obud(*start, *ours, "--ca-file", ca, env={"OBUD_MQTT_PASSWORD": "x"}), 1, "password"
    )
    assert_refused(obud(*start, "--tls"), 1, "--ca-file")
    plain = fleet.spawn("plain", *start[:5])
    until(lambda: "it may want TLS" in plain.log.read_text())


def test_a_stalled_broker_costs_bounded_memory_and_leaves_room_for_denms(fleet):
    mqtt = Mosquitto(fleet)
    link = broker.Broker(broker.Access(Endpoint("127.0.0.1", mqtt.port)), ["x"], print, print)
    link.start()
    until(lambda: link.publish("up", {}) or mqtt.heard("up"))
    mqtt.member.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(30_000):
            link.publish("cam", {"padding": "x" * 2000}, routine=True)
        assert 0 < len(link._client._out_packet) <= broker.MAX_UNSENT // 2 + 1
        link.publish("denm", {})
    finally:
        mqtt.member.process.send_signal(signal.SIGCONT)
    until(lambda: mqtt.heard("denm"))
    link._client.disconnect()

"""Real daemons, bridges and mosquitto."""

import json
import signal
import socket
import subprocess
import time

import pytest

from obud.daemon.settings.parsers import Endpoint
from obud.tools.bridge import broker
from tests.support.etsi import FLAT_CAM, denm
from tests.support.live import assert_refused, free_port, obud, status, tool, until
from tests.support.senders import start_liar


class Mosquitto:
    def __init__(self, fleet, settings="allow_anonymous true", *access):
        self.fleet, self.port, self.settings = fleet, free_port(), settings
        self.where = ("-h", "localhost", "-p", str(self.port), *map(str, access))
        self.start()

    def start(self):
        config = self.fleet.folder / f"{self.port}.conf"
        config.write_text(f"user root\nlistener {self.port} 127.0.0.1\n{self.settings}\n")
        self.member = self.fleet.start("broker", tool("mosquitto"), "-c", config)

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        until(listening)
        self.reader = self.fleet.start(
            f"reader-{time.time()}", tool("mosquitto_sub"), *self.where, "-v", "-t", "#"
        )
        until(lambda: self.publish("ping", {}) or self.heard("ping"))

    def publish(self, topic, message, *flags):
        """Waits until the broker has it. At QoS 0, the next call's message could overtake it."""
        what = ("-q", "1", "-t", topic, "-m", json.dumps(message))
        subprocess.run([tool("mosquitto_pub"), *self.where, *what, *flags], check=True)

    def heard(self, topic):
        lines = [line.partition(" ") for line in self.reader.log.read_text().split("\n")[:-1]]
        return [json.loads(text) for name, _, text in lines if name == topic]

    def bridge(self, car, *flags):
        where = ("--control", car.control, "--mqtt", f"localhost:{self.port}", "--prefix", car.name)
        member = self.fleet.spawn(f"bridge-{car.name}", "bridge", *where, *flags)
        connected(member, 2)
        return member


def connected(bridge, times):
    until(lambda: bridge.log.read_text().count('"event": "connected"') >= times, 40)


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
    [error] = until(lambda: mqtt.heard("a/error"))
    assert error["topic"] == "a/in/cam" and error["error"].startswith("speed is")


def test_a_retraction_is_published(fleet):
    mqtt = Mosquitto(fleet)
    mqtt.bridge(fleet.vehicle("a", "--verify-ms", 350))
    start_liar(fleet, "fake-signature")
    assert until(lambda: mqtt.heard("a/out/retracted"), 30)[0]["by"] == "mac"


def test_a_password_and_tls(fleet):
    key, ca, users, secret = (fleet.folder / name for name in ("key", "ca", "users", "secret"))
    made = f"req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout {key} -out {ca}"
    names = ("-addext", "subjectAltName=DNS:localhost")
    subprocess.run([tool("openssl"), *made.split(), *names], check=True, capture_output=True)
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", users, "car", "sésame"], check=True)
    secret.write_bytes("\ufeffsésame\r\n".encode())
    settings = f"certfile {ca}\nkeyfile {key}\npassword_file {users}"
    mqtt = Mosquitto(fleet, settings, "--cafile", ca, "-u", "car", "-P", "sésame")
    car = fleet.vehicle("a", "--cam")
    bridge = mqtt.bridge(car, "--ca-file", ca, "--username", "car", "--password-file", secret)
    until(lambda: mqtt.heard("a/own/cam"))
    assert "sésame" not in bridge.log.read_text()
    start = ("bridge", "--control", car.control, "--mqtt", f"localhost:{mqtt.port}")
    start += ("--username", "car", "--log-level", "error")
    assert_refused(obud(*start, "--ca-file", ca, env={"OBUD_MQTT_PASSWORD": "x"}), 1, "password")
    assert_refused(obud(*start, "--tls"), 1, "--ca-file")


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

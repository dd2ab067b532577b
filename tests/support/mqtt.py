"""A real broker, and bridges to it."""

import json
import socket
import subprocess
import time
from contextlib import ExitStack

from tests.support.live import free_port, tool, until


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

    def send_cams(self, prefixes, done):
        """With no station ID, a little faster than beacons leave, until `done`."""
        with ExitStack() as stack:
            command = [tool("mosquitto_pub"), *self.where, "-l", "-t"]
            pipes = [
                stack.enter_context(
                    subprocess.Popen([*command, f"{each}/in/cam"], stdin=subprocess.PIPE, bufsize=0)
                ).stdin
                for each in prefixes
            ]
            while not done.wait(0.07):
                for pipe in pipes:
                    pipe.write(b'{"latitude": 59, "longitude": 18}\n')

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

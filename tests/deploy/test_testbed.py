"""The real compose file and Dockerfile, on stand-in images. These run in order, on one testbed."""

import json
import math
import os
import re
import subprocess
import time
import urllib.parse
from contextlib import contextmanager
from datetime import datetime

import pytest
import yaml

from tests.support.live import ROOT, free_port, get, tool, until

pytestmark = pytest.mark.slow
PROJECT = f"obudtest{os.getpid()}"
PROFILES = ("--profile", "mqtt", "--profile", "insider")
DASHBOARD = json.loads((ROOT / "deploy/testbed/grafana/dashboards/obud.json").read_text())


def run(*command, **options):
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def docker(*arguments):
    return run(tool("docker"), *arguments)


class Bed:
    def __init__(self, images):
        self.port, self.grafana_port = free_port(), free_port()
        ports = {"PROMETHEUS_PORT": str(self.port), "GRAFANA_PORT": str(self.grafana_port)}
        ports["MQTT_PORT"] = str(free_port())
        self.env = {**os.environ, **images, **ports, "ATTACK_SECONDS": "900", "LOSS": "0.1"}
        self.env["COMPOSE_HTTP_TIMEOUT"] = "300"
        self._compose = os.environ.get("COMPOSE", "docker compose").split()
        self.volumes = set()

    def compose(self, *arguments):
        return run(*self._compose, "-p", PROJECT, *arguments, env=self.env)

    def containers(self, *services):
        found = json.loads(
            docker("inspect", *self.compose(*PROFILES, "ps", "-aq", *services).split())
        )
        self.volumes |= {m["Name"] for c in found for m in c["Mounts"] if m["Type"] == "volume"}
        return found

    def query(self, expression):
        try:
            code, body = get(
                self.port, "/api/v1/query?" + urllib.parse.urlencode({"query": expression})
            )
        except OSError:
            return []
        assert code in (200, 503), body
        return (
            [float(r["value"][1]) for r in json.loads(body)["data"]["result"]]
            if code == 200
            else []
        )

    def history(self, expression):
        """As a panel asks, over the last ten minutes."""
        terms = {"query": expression, "start": time.time() - 600, "end": time.time(), "step": 2}
        code, body = get(self.port, "/api/v1/query_range?" + urllib.parse.urlencode(terms))
        assert code == 200, body
        return json.loads(body)["data"]["result"]

    def down(self):
        down = (*PROFILES, "down", "--volumes", "--rmi", "local", "--timeout", "10")
        try:
            self.compose(*down)
        except AssertionError as error:  # Engine 20.10 fails to list images while it removes one.
            assert "unrecognized image ID" in str(error)
            self.down()


@pytest.fixture(scope="module")
def bed():
    images = dict(line.split("=") for line in run("tests/scripts/stand-in-images", PROJECT).split())
    bed = Bed(images)
    try:
        bed.compose("build", "authority")  # The others then find its layers, on any builder.
        bed.compose("up", "--detach", "--build")
        yield bed
    finally:
        bed.down()
        docker("rmi", *images.values())
    assert PROJECT not in docker("images")


def test_eight_vehicles_under_four_floods_each_see_seven_neighbors(bed):
    until(lambda: min(bed.query("obud:unwanted_datagrams:rate15s"), default=0) > 750, 180)
    until(lambda: bed.query("obud_neighbors") == [7] * 8, 90)
    assert len(bed.containers("attacker")) == 4
    assert bed.query('count(obud_info{policy="verify-all"})') == [1]


def test_every_container_is_healthy_and_confined(bed):
    until(lambda: {c["State"]["Health"]["Status"] for c in bed.containers()} == {"healthy"}, 90)
    for container in bed.containers():
        host = container["HostConfig"]
        assert host["ReadonlyRootfs"] and host["CapDrop"] == ["ALL"] and host["Memory"] > 0
        assert int(container["Config"]["User"].split(":")[0]) > 0
        published = [b for bindings in (host["PortBindings"] or {}).values() for b in bindings]
        assert all(binding["HostIp"] == "127.0.0.1" for binding in published)
    for container in bed.containers("vehicle", "baseline", "attacker"):
        assert list(container["NetworkSettings"]["Networks"]) == [f"{PROJECT}_radio"]
    assert json.loads(docker("network", "inspect", f"{PROJECT}_radio"))[0]["Internal"]


def test_each_vehicle_has_its_own_identity_and_no_authority_key(bed):
    vehicles = [container["Id"] for container in bed.containers("vehicle", "baseline")]
    states = [json.loads(docker("exec", each, "obud", "status", "--json")) for each in vehicles]
    assert len({state["pseudonym"] for state in states}) == len({s["lon"] for s in states}) == 8
    search = ("find", "/data", "/run/enroll", "-name", "authority.key")
    assert docker("exec", vehicles[0], *search) == ""
    assert docker("exec", bed.containers("authority")[0]["Id"], *search) != ""


def await_numbers(bed, expression):
    """A ratio is not a number while its window holds nothing."""
    until(lambda: (values := bed.query(expression)) and not any(map(math.isnan, values)), 60)
    until(lambda: bed.history(expression))


def test_every_dashboard_query_returns_data(bed):
    source = yaml.safe_load(
        (ROOT / "deploy/testbed/grafana/datasources/prometheus.yml").read_text()
    )
    for panel in DASHBOARD["panels"]:
        assert panel["datasource"]["uid"] == source["datasources"][0]["uid"]
        for target in panel["targets"]:
            await_numbers(bed, target["expr"].replace("$instance", ".*"))
    assert get(bed.grafana_port, "/api/health")[0] == 200


# Runs inside a vehicle, and prints when it first accepts a beacon from longitude argv[1].
_LOOKOUT = """
import sys, time
from obud.client.connection import Connection
events = Connection("/data/control.sock").follow(timeout_s=60)
print("ready", flush=True)
deadline = time.time() + 90
for event in events:
    if event["event"] == "beacon" and event["lon"] == float(sys.argv[1]) or time.time() > deadline:
        print(time.time())
        break
"""


@contextmanager
def lookout(watcher, lon):
    """Yields a function that waits until `watcher` accepts a beacon from `lon`, and says when."""
    command = ["docker", "exec", watcher, "python", "-c", _LOOKOUT, str(lon)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "ready\n"
        yield lambda: float(process.stdout.readline())


@pytest.mark.parametrize("mishap", ["killed", "cut off"])
def test_a_vehicle_is_found_again_within_3_s_of_beaconing(bed, mishap):
    watcher, victim = (container["Id"] for container in bed.containers("vehicle")[:2])
    lon = json.loads(docker("exec", victim, "obud", "status", "--json"))["lon"]
    network = f"{PROJECT}_radio"
    docker(
        *(("kill", victim) if mishap == "killed" else ("network", "disconnect", network, victim))
    )
    time.sleep(5)  # Long enough to be lost, so that only a signature can bring it back.
    with lookout(watcher, lon) as found_at:
        if mishap == "killed":
            docker("start", victim)
            found = found_at()
            starts = docker_log(victim, "started")
            assert len(starts) == 2
            began = datetime.fromisoformat(starts[-1]["timestamp"]).timestamp()
        else:
            docker("network", "connect", "--alias", "vehicle", network, victim)
            began, found = time.time(), found_at()
    print(f"{mishap}: found {found - began:.2f} s after beaconing could resume")
    assert found - began < 3
    until(lambda: bed.query('obud_neighbors{role="vehicle"}') == [7] * 7, 60)


def docker_log(container, event):
    lines = subprocess.run(["docker", "logs", container], capture_output=True, text=True).stderr
    return [entry for entry in map(json.loads, lines.splitlines()) if entry["event"] == event]


def test_one_command_adds_a_liar_and_all_refuse_it(bed):
    """The time is for people to read, since a busy host stretches it."""
    command = re.search(r"`docker compose (up .*insider)`", (ROOT / "docs/testbed.md").read_text())
    bed.compose(*command[1].split())
    [liar] = bed.containers("insider")
    began = datetime.fromisoformat(liar["State"]["StartedAt"]).timestamp()
    panel = next(each for each in DASHBOARD["panels"] if "refuse" in each["title"])
    refusing = panel["targets"][0]["expr"].replace("$instance", ".*")
    until(lambda: bed.query(refusing) == [8], 90)
    print(f"the dashboard showed all refusing it {time.time() - began:.1f} s after its start")
    until(lambda: bed.query("sum(obud_vehicle_revoked)") == [1])
    until(lambda: bed.query("sum(obud_evidence_found_total) > 0"))
    # The flood makes the baseline lose a neighbor now and then.
    until(lambda: bed.query('obud_neighbors{role="vehicle"}') == [7] * 7, 60)
    bed.compose("stop", "insider")


def test_the_flood_alert_fires_and_clears_and_attackers_start_again(bed):
    firing = 'ALERTS{alertname="ObudFlood",alertstate="firing"}'
    until(lambda: len(bed.query(firing)) == 8, 60)
    bed.compose("stop", "attacker")
    until(lambda: not bed.query(firing) and len(bed.query("obud_neighbors")) == 8, 60)
    bed.compose("start", "attacker")
    until(lambda: min(bed.query("obud:unwanted_datagrams:rate15s"), default=0) > 100, 60)


def test_prometheus_finds_a_vehicle_that_is_added(bed):
    bed.compose("up", "--detach", "--no-recreate", "--scale", "vehicle=8", "--scale", "attacker=1")
    until(lambda: bed.query('obud_neighbors{role="vehicle"}') == [8] * 8, 90)


def test_the_panels_outlast_another_policy_and_a_restart_of_prometheus(bed):
    def settled(policy):
        fresh = f'obud_info{{policy="{policy}"}} and timestamp(obud_info) > time() - 4'
        waits = "obud:mean_wait_seconds:rate15s >= 0 and timestamp(obud_neighbors) > time() - 4"
        until(lambda: len(bed.query(fresh)) == 7 and len(bed.query(waits)) == 8, 120)
        test_every_dashboard_query_returns_data(bed)

    bed.containers()
    bed.env["POLICY"] = "paper"
    bed.compose("up", "--detach", "--force-recreate", "--no-deps", "baseline", "vehicle")
    settled("paper")
    # While it is away, it cannot mark the old series as ended.
    bed.compose("stop", "prometheus")
    bed.env["POLICY"] = "signed-only"
    bed.compose("up", "--detach", "--no-deps", "vehicle")
    bed.compose("start", "prometheus")
    settled("signed-only")
    assert not bed.query('ALERTS{alertname="ObudDown"} and on (instance) up == 1')


def test_the_mqtt_profile_publishes_cams_on_loopback_only(bed):
    bed.compose("stop", "attacker", "vehicle", "baseline")
    bed.compose("build", "gateway")  # The others then find its layers, on any builder.
    bed.compose("up", "--detach", "gateway", "cam-vehicle", "bridge", "mosquitto")
    where = ("-h", "127.0.0.1", "-p", bed.env["MQTT_PORT"], "-t", "vanetza/out/cam")
    command = [tool("mosquitto_sub"), *where, "-C", "1", "-W", "20"]
    cam = json.loads(until(lambda: subprocess.run(command, capture_output=True).stdout, 90))
    assert cam["latitude"] == pytest.approx(59.3498)
    [broker] = bed.containers("mosquitto")
    assert [each["HostIp"] for each in broker["HostConfig"]["PortBindings"]["1883/tcp"]] == [
        "127.0.0.1"
    ]


def test_nothing_is_left_behind(bed):
    bed.containers()
    bed.down()
    label = f"label=com.docker.compose.project={PROJECT}"
    assert (
        docker("ps", "-aq", "--filter", label)
        == docker("network", "ls", "-q", "--filter", label)
        == ""
    )
    assert f"{PROJECT}-" not in docker("images") and f"{PROJECT}_" not in docker("images")
    left = bed.volumes & set(docker("volume", "ls", "-q").split())
    if left:
        docker("volume", "rm", *left)
    # As the page says, these were the anonymous ones of vehicles that were replaced or scaled away.
    assert len(bed.volumes - left) >= 5 and not any(PROJECT in name for name in left)


def test_the_install_script_sets_up_a_debian_host_and_keeps_what_is_there(bed):
    script = """
        set -e
        /src/deploy/install.sh
        obud pki init /ca
        obud pki enroll /ca old --out /old && obud pki enroll /ca new --out /new
        /src/deploy/install.sh /old
        sed -i '/^gpsd/d; s/wlan0/lo/' /etc/obud/obud.toml
        /src/deploy/install.sh /new
        cmp /old/pseudonyms.key /etc/obud/credentials/pseudonyms.key.~1~
        runuser -u obud -- \
            obud check --config /etc/obud/obud.toml --seconds 0 --no-wait-for-clock
        test -e /etc/systemd/system/obud-sync.service
        grep -x 'wait_for_clock = true' /etc/obud/obud.toml
        touch /new/membership.key && echo first >/new/tickets && /src/deploy/install.sh /new
        echo outdated >/new/tickets && /src/deploy/install.sh /new
        grep -x first /etc/obud/credentials/tickets
    """
    confined = ("--rm", "--network", "none", "--volume", f"{ROOT}:/src:ro")
    path = ("--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin")
    output = docker("run", *confined, *path, bed.env["PYTHON_IMAGE"], "sh", "-c", script)
    assert "credentials of new are valid" in output

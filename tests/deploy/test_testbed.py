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

from obud.its.schema import KINDS
from obud.lab.tally import accepted_share
from tests.support.etsi import EACH_KIND
from tests.support.live import ROOT, free_port, get, tool, until
from tests.support.scenarios import CALM, Console, scenario

pytestmark = pytest.mark.slow
PROJECT = f"obudtest{os.getpid()}"
PROFILES = ("--profile", "mqtt", "--profile", "insider", "--profile", "lab")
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
        ports |= {"MQTT_PORT": str(free_port()), "CONSOLE_PORT": str(free_port())}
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

    def labels(self, expression, *names):
        terms = urllib.parse.urlencode({"query": expression})
        series = json.loads(get(self.port, f"/api/v1/query?{terms}")[1])["data"]["result"]
        return {tuple(each["metric"][name] for name in names) for each in series}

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
    until(lambda: bed.query("obud:vehicle_state").count(0) >= 8, 60)
    assert all(name.startswith("car-") for [name] in bed.labels("obud:target_vehicle", "vehicle"))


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
    names = bed.labels("obud_info and timestamp(obud_info) > time() - 4", "instance", "group")
    assert len(names) == 9 and all(name.startswith("car-") for name, _ in names)
    assert [group for _, group in names].count("baseline") == 1
    bed.env["POLICY"] = "paper"
    bed.compose("up", "--detach", "--force-recreate", "--no-deps", "baseline", "vehicle")
    settled("paper")
    # While it is away, it cannot mark the old series as ended.
    bed.compose("stop", "prometheus")
    bed.env["POLICY"] = "signed-only"
    bed.compose("up", "--detach", "--no-deps", "vehicle")
    bed.compose("start", "prometheus")
    settled("signed-only")
    assert bed.labels('obud_info{policy="signed-only"}', "instance", "group") < names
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


# Runs in the image, beside two stations. It prints the kinds that get from one to the other.
_COURIER = """
import json, subprocess, sys, time
from paho.mqtt import client, publish
stations = subprocess.Popen(["obud", "stations", "2"], stdout=subprocess.PIPE)
stations.stdout.readline(), stations.stdout.readline()
heard, messages = set(), json.loads(sys.argv[1])
reader = client.Client(client.CallbackAPIVersion.VERSION2)
reader.on_message = lambda _, __, message: heard.add(message.topic.rpartition("/")[2])
reader.connect("127.0.0.1", 1884), reader.subscribe("vanetza/out/#")
deadline = time.time() + 60
while not heard >= messages.keys() and time.time() < deadline and stations.poll() is None:
    for kind in messages.keys() - heard:
        publish.single(f"vanetza/in/{kind}", json.dumps(messages[kind]), hostname="127.0.0.1")
    until = time.time() + 1
    while time.time() < until:
        reader.loop(0.1)
print(*heard)
"""


def test_the_image_carries_each_kind_of_message(bed):
    [bridge] = bed.containers("bridge")
    bed.compose("stop", "gateway", "cam-vehicle", "bridge", "mosquitto")
    confined = ("--rm", "--network", "none", "--entrypoint", "python", bridge["Image"])
    heard = docker("run", *confined, "-c", _COURIER, json.dumps(EACH_KIND))
    assert set(heard.split()) >= set(KINDS)


@contextmanager
def in_containers(bed, folder, **variables):
    """The manual's command, in the background, for `small.toml` in that folder."""
    command = re.search(r"docker compose (up .*lab)\n", (ROOT / "docs/lab.md").read_text())[1]
    os.chown(folder, 4321, 4321)
    env = bed.env | {"LAB_FOLDER": str(folder), "LAB_USER": "4321:4321", "SCENARIO": "small.toml"}
    command = [*bed._compose, "-p", PROJECT, *command.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=ROOT, env=env | variables, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def running(bed, *services):
    return [each for each in bed.containers(*services) if each["State"]["Running"]]


def test_one_command_runs_a_scenario_in_containers_and_ends_with_its_page(bed, tmp_path):
    scenario(tmp_path, "neighbors = 12\ngps = 10")
    with in_containers(bed, tmp_path) as compose:
        printed = compose.communicate(timeout=300)[0]
    page = tmp_path / re.search(r"lab-results/\S+/index.html", printed)[0]
    outcome = json.loads(page.with_name("results.json").read_text())
    assert outcome["way"] == "containers" and outcome["complete"] and page.stat().st_uid == 4321
    for row in outcome["results"]:
        assert row["discovered"] == 12 * row["vehicles"] and accepted_share(row) > 0.95
        assert row["problems"] == []
    until(lambda: not running(bed, "lab", "car", "console"))


def test_the_console_and_prometheus_follow_a_scenario_and_a_kill_ends_it_all(bed, tmp_path):
    scenario(tmp_path, phases=CALM.format(300))
    console = Console(int(bed.env["CONSOLE_PORT"]))
    with in_containers(bed, tmp_path):
        until(lambda: console.ask("/state") and len(console.knows("ours-1")) == 8, 180)
        assert console.post("/attack", {"attackers": 1}, Origin="http://example.org")[0] == 403
        assert console.post("/attack", {"attackers": 1, "attack": "mimic"})[0] == 200
        panels = json.loads((ROOT / "deploy/testbed/grafana/dashboards/lab.json").read_text())
        for panel in panels["panels"]:
            await_numbers(bed, panel["targets"][0]["expr"])
        until(lambda: bed.query('obud_lab_attack_rate{phase="console-1",attack="mimic"}') == [250])
        names = {("ours-1", "ours"), ("ours-2", "ours"), ("theirs-1", "theirs")}
        until(lambda: bed.labels('obud_neighbors{role="car"}', "instance", "group") == names)

        assert len(running(bed, "car")) == 3
        for container in running(bed, "lab", "car"):
            assert list(container["NetworkSettings"]["Networks"]) == [f"{PROJECT}_radio"]
        [window], [lab] = running(bed, "console"), running(bed, "lab")
        assert window["HostConfig"]["PortBindings"]["8748/tcp"][0]["HostIp"] == "127.0.0.1"
        docker("kill", lab["Id"])
        until(lambda: not running(bed, "lab", "car", "console"))


def test_a_scenario_with_more_daemons_than_containers_says_what_to_set(bed, tmp_path):
    scenario(tmp_path)
    with in_containers(bed, tmp_path, CARS="2") as compose:
        assert "set CARS=3" in compose.communicate(timeout=300)[0]
    until(lambda: not running(bed, "lab", "car", "console"))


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

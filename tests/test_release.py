"""Each release, installed from git beside the new code. What worked with one still works."""

import json
import re
import subprocess
import sys
import threading
import tomllib
from functools import partial
from pathlib import Path

import pytest

from obud.authority.issuer import Authority
from obud.base import clock
from obud.client import Client
from obud.lab.rig import Child
from obud.pki.credentials import Credentials
from tests.support.etsi import PLAIN_DENM
from tests.support.live import ROOT, Recorder, free_port, obud, scrape, status, until
from tests.support.mqtt import Mosquitto, connected
from tests.support.service import Office


class Release:
    def __init__(self, commit):
        self.folder = ROOT / f".venv-released-{commit}"
        """`make test` installs it beforehand, since the tests have no network."""

    def __truediv__(self, path):
        return self.folder / path

    def __call__(self, *arguments):
        command = [self / "bin/obud", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=True, cwd="/").stdout


@pytest.fixture(params=re.search(r"RELEASES := (.*)", (ROOT / "Makefile").read_text())[1].split())
def old(request):
    return Release(request.param)


@pytest.fixture
def old_vehicle(fleet, old):
    def start(name, *flags):
        control, log = fleet.folder / f"{name}.sock", fleet.folder / f"{name}.log"
        own = ("--credentials", fleet.enroll(name), "--control", control, "--metrics", "off")
        command = [old / "bin/obud", "run", *own, "--port", fleet.channel.port, *flags]
        with log.open("ab") as output:
            process = subprocess.Popen(list(map(str, command)), stderr=output)
        fleet.children.append(member := Child(name, process, log))
        member.control = control
        return member

    return start


def test_beacons_pass_both_ways_by_signature_and_by_mac(fleet, old_vehicle):
    slow = ("--verify-ms", 130, "--policy", "paper")
    pair = old_vehicle("old", *slow), fleet.vehicle("new", *slow)
    for member, other in zip(pair, ("new", "old"), strict=True):
        seen = Recorder(member)
        until(lambda seen=seen: {"signature", "mac"} <= {e["by"] for e in seen.of("beacon")})
        assert fleet.authority.resolve(seen.of("beacon")[0]["pseudonym"]) == other
        assert not seen.of("distrusted")


def test_it_learns_of_each_emergency_from_the_next_beacon(fleet, old_vehicle):
    before, new = old_vehicle("old"), fleet.vehicle("new")
    heard, said = Recorder(before), Recorder(new)
    until(lambda: heard.of("beacon"))
    with Client(new.control) as car:
        car.set_status(speed_mps=25)
        car.set_status(speed_mps=20)
        car.send(PLAIN_DENM)
    until(lambda: len(said.of("alerted")) == 2)
    last = said.of("alerted")[1]["time"]
    until(lambda: heard.of("beacon")[-1]["time"] > last + 0.5)
    following = next(each for each in said.of("sent") if each["time"] > last)
    [told] = [each for each in heard.of("beacon") if each["payload"]]
    assert told["time"] <= following["time"] and told["speed_mps"] == 20
    assert status(before)["dropped"]["unknown_version"] and status(before)["health"] == "ok"
    assert not heard.of("distrusted")


def python(folder, *arguments):
    command = [folder / "bin/python", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd="/").stdout


SURFACE = """
import dataclasses, importlib.util, inspect, json, click, obud.client as client
from obud.cli.main import obud

def options(command, path):
    context = click.Context(command)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        for name in [arguments.index(each)] if each in arguments else each.opts:
            yield f"{path} {name}"
            if not each.required:
                yield f"{path} {name} may be left out for {each.default!r}"
    for name in getattr(command, "list_commands", lambda _: [])(context):
        yield from options(command.get_command(context, name), f"{path} {name}")

def members(name, thing):
    yield name
    if dataclasses.is_dataclass(thing):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
    for method, function in inspect.getmembers(thing, inspect.isfunction):
        if not method.startswith("_"):
            for place, each in enumerate(inspect.signature(function).parameters.values()):
                yield f"{name}.{method} {place} {each.name} {each.default!r}"

public = [client]
if importlib.util.find_spec("obud.research"):
    public.append(importlib.import_module("obud.research"))
names = [
    each for module in public for name in module.__all__
    for each in members(name, getattr(module, name))
]
print(json.dumps([*options(obud, "obud"), *names]))
"""


def test_its_flags_their_defaults_and_its_python_names_remain(old):
    before, now = (set(json.loads(python(each, "-c", SURFACE))) for each in (old, Path(sys.prefix)))
    assert len(before) > 200
    changed = {each for each in before - now if not each.startswith("obud demo ")}
    assert changed == set()
    assert {tuple(each.split()[:3]) for each in before} <= {tuple(each.split()[:3]) for each in now}


def shape(message, path=""):
    """The keys of a JSON value, with the type of each."""
    if isinstance(message, dict):
        return {each for key, value in message.items() for each in shape(value, f"{path}.{key}")}
    if isinstance(message, list):
        return {each for value in message for each in shape(value, f"{path}[]")}
    return {(path, float if type(message) is int else type(message))}


def test_its_config_metric_names_and_socket_messages_remain(fleet, old, old_vehicle):
    shipped = tomllib.loads((old / "source/deploy/obud.toml").read_text())
    own = {"state": str(fleet.folder), "interface": "lo", "position": "59,18"}
    shipped = {k: v for k, v in shipped.items() if k not in ("gpsd", "wait_for_clock")} | own
    config = fleet.folder / "old.toml"
    config.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in shipped.items()))
    ports, found = (free_port(), free_port()), []
    pair = [
        start(
            name,
            "--config",
            config,
            "--state",
            fleet.enroll(name),
            "--metrics",
            f"127.0.0.1:{port}",
        )
        for start, name, port in zip((old_vehicle, fleet.vehicle), "ab", ports, strict=True)
    ]
    for member, port in zip(pair, ports, strict=True):
        seen = Recorder(member)
        until(lambda seen=seen: seen.of("beacon") and seen.of("sent"))
        with member.connect() as daemon:
            messages = {op: daemon.request(op) for op in ("status", "neighbors")}
        messages |= {kind: seen.of(kind) for kind in ("beacon", "sent")}
        messages["status"].pop("problems")
        own = ("version", messages["status"].get("version"))  # Each gives its own, in both places.
        series = {
            (s.name, *sorted(("version", "own") if it == own else it for it in s.labels.items()))
            for s in scrape(port)
        }
        found.append(shape(messages) | series)
    assert len(found[0]) > 150 and found[0] - found[1] == set()


def test_its_example_runs_on_either_library_against_the_new_daemon(fleet, old):
    me = fleet.vehicle("a", "--position", "59,18")
    fleet.vehicle("b", "--position", "59.0001,18").connect().close()
    me.connect().close()
    example = old / "source/examples/brake_warning.py"
    for interpreter in (old / "bin/python", sys.executable):
        command = [interpreter, "-u", example, me.control]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd="/") as program:
            line = program.stdout.readline()
            program.kill()
        assert "59.0001" in line
    assert "neighbors:   1" in old("status", "--control", me.control)


@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_what_it_stored_opens_and_its_ledger_is_honored(fleet, old, old_vehicle, end):
    authority, crl = fleet.folder / "old-authority", fleet.folder / "list.crl"
    old("pki", "init", authority)
    for name in ("good", "bad"):
        old("pki", "enroll", authority, name, "--out", fleet.folder / name, "--lifetime", 86_400)
    old("pki", "revoke", authority, "bad", "--out", crl)
    before = old_vehicle("good", "--crl", crl)
    used = until(partial(Recorder(before).of, "sent"))[-1]
    getattr(before.process, end)()
    before.process.wait()
    me, _ = fleet.vehicle("good", "--crl", crl), fleet.vehicle("bad")
    sent = until(partial(Recorder(me).of, "sent"))[0]
    assert sent["time"] > used["time"]
    until(lambda: status(me)["dropped"]["revoked"])
    assert obud("pki", "resolve", authority, sent["pseudonym"]).stdout == "good\n"
    assert "list 2" in obud("pki", "revoke", authority, "good", "--out", crl).stdout


def test_its_simulator_results_keep_their_fields(old):
    flags = ("sim", "static", "--neighbors", 4, "--attackers", 1, "--seconds", 1, "--json")
    assert shape(json.loads(old(*flags))) <= shape(json.loads(obud(*flags).stdout))


def test_the_module_that_its_compose_file_runs_is_there(old):
    module = re.search(r"-m, ([\w.]+)", (old / "source/docker-compose.yml").read_text())[1]
    command = [sys.executable, "-m", module, "attacker", "--seconds=0.1", f"--port={free_port()}"]
    path = {"PATH": str(Path(sys.executable).parent)}
    assert "sent " in subprocess.run(command, env=path, capture_output=True, text=True).stdout


def test_its_authority_and_vehicles_form_one_fleet_with_joined_ones(fleet, old, old_vehicle):
    folder, crl = fleet.folder / "old-authority", fleet.folder / "list.crl"
    old("pki", "init", folder)
    for name in ("desk", "moved", "bad"):
        terms = ("--out", fleet.folder / name, "--hours", 1, "--lifetime", 3600)
        old("pki", "enroll", folder, name, *terms)
    old("pki", "revoke", folder, "bad", "--out", crl)
    fleet.authority = Authority(folder)
    office, before = Office(fleet, "--hours", 6), Credentials.load(fleet.folder / "moved")
    for name in ("new", "moved", "stolen"):
        office.join(name)
    after = Credentials.load(fleet.folder / "moved")
    assert after.pseudonyms[:2] == before.pseudonyms and after.not_after > before.not_after
    assert after.pseudonyms[2].certificate.not_before == before.not_after
    desk = old_vehicle("desk", "--crl", crl)
    new, *_ = (fleet.vehicle(name) for name in ("new", "moved", "stolen", "bad"))
    until(lambda: status(desk)["neighbors"] == status(new)["neighbors"] == 3)
    assert not obud("pki", "revoke", folder, "stolen", "--out", crl).stderr
    office.sync("new")
    until(lambda: status(desk)["neighbors"] == status(new)["neighbors"] == 2)
    assert status(desk)["health"] == status(new)["health"] == "ok"
    assert obud("pki", "resolve", folder, status(desk)["pseudonym"]).stdout == "desk\n"
    with pytest.raises(subprocess.CalledProcessError) as refused:  # It would forget who is revoked.
        old("pki", "revoke", folder, "desk", "--out", crl)
    assert "upgrade obud" in refused.value.stderr


def test_the_released_bridge_keeps_sending_cams_across_changes_of_pseudonym(fleet):
    fleet.authority.enroll("a", fleet.folder / "a", clock.now(), 0.1, 1)
    (car := fleet.vehicle("a")).await_keys()
    mqtt, seen, done = Mosquitto(fleet), Recorder(car), threading.Event()
    where = ("--control", car.control, "--mqtt", f"localhost:{mqtt.port}", "--prefix", "a")
    connected(fleet.start("bridge", Release("5e0fc50") / "bin/obud", "bridge", *where), 2)
    threading.Thread(target=mqtt.send_cams, args=(["a"], done)).start()
    try:
        until(lambda: sum("booked" in event for event in seen.of("sent")) >= 3, 40)
    finally:
        done.set()
    assert all(e["payload"][4:12] == e["pseudonym"][:8] for e in seen.of("sent") if e["payload"])

"""The last release, installed from git beside the new code. What worked with it still works."""

import json
import re
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import pytest

from obud.lab.fleet import Member
from tests.support.live import ROOT, Recorder, free_port, obud, scrape, status, until

OLD = ROOT / ".venv-released"
"""`make test` installs it beforehand, since the tests have no network."""


def old(*arguments):
    command = [OLD / "bin/obud", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd="/").stdout


@pytest.fixture
def old_vehicle(fleet):
    def start(name, *flags):
        control, log = fleet.folder / f"{name}.sock", fleet.folder / f"{name}.log"
        own = ("--credentials", fleet.enroll(name), "--control", control, "--metrics", "off")
        command = [OLD / "bin/obud", "run", *own, "--port", fleet.channel.port, *flags]
        with log.open("ab") as output:
            process = subprocess.Popen(list(map(str, command)), stderr=output)
        fleet.members.append(member := Member(name, process, log))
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


def python(folder, *arguments):
    command = [folder / "bin/python", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd="/").stdout


SURFACE = """
import dataclasses, inspect, json, click, obud.client as client
from obud.cli.main import obud

def options(command, path):
    context = click.Context(command)
    for each in command.params:
        for name in each.opts:
            yield f"{path} {name} {each.default!r} {each.required}"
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

names = [each for name in client.__all__ for each in members(name, getattr(client, name))]
print(json.dumps([*options(obud, "obud"), *names]))
"""


def test_its_flags_their_defaults_and_its_python_names_remain():
    before, now = (set(json.loads(python(each, "-c", SURFACE))) for each in (OLD, Path(sys.prefix)))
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


def test_its_config_metric_names_and_socket_messages_remain(fleet, old_vehicle):
    shipped = tomllib.loads((OLD / "source/deploy/obud.toml").read_text())
    own = {"state": str(fleet.folder), "interface": "lo", "position": "59,18"}
    shipped = {k: v for k, v in shipped.items() if k != "gpsd"} | own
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
        found.append(shape(messages) | {(s.name, *sorted(s.labels.items())) for s in scrape(port)})
    assert len(found[0]) > 150 and found[0] - found[1] == set()


def test_its_example_runs_on_either_library_against_the_new_daemon(fleet):
    me = fleet.vehicle("a", "--position", "59,18")
    fleet.vehicle("b", "--position", "59.0001,18").connect().close()
    me.connect().close()
    example = OLD / "source/examples/brake_warning.py"
    for interpreter in (OLD / "bin/python", sys.executable):
        command = [interpreter, "-u", example, me.control]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd="/") as program:
            line = program.stdout.readline()
            program.kill()
        assert "59.0001" in line
    assert "neighbors:   1" in old("status", "--control", me.control)


def test_what_it_stored_opens_and_its_ledger_is_honored(fleet, old_vehicle):
    authority, crl = fleet.folder / "old-authority", fleet.folder / "list.crl"
    old("pki", "init", authority)
    for name in ("good", "bad"):
        old("pki", "enroll", authority, name, "--out", fleet.folder / name, "--lifetime", 86_400)
    old("pki", "revoke", authority, "bad", "--out", crl)
    before = old_vehicle("good", "--crl", crl)
    used = until(partial(Recorder(before).of, "sent"))[-1]
    before.process.terminate()
    before.process.wait()
    me, _ = fleet.vehicle("good", "--crl", crl), fleet.vehicle("bad")
    sent = until(partial(Recorder(me).of, "sent"))[0]
    assert sent["time"] > used["time"]
    until(lambda: status(me)["dropped"]["revoked"])
    assert obud("pki", "resolve", authority, sent["pseudonym"]).stdout == "good\n"
    assert "list 2" in obud("pki", "revoke", authority, "good", "--out", crl).stdout


def test_its_simulator_results_keep_their_fields():
    flags = ("sim", "static", "--neighbors", 4, "--attackers", 1, "--seconds", 1, "--json")
    assert shape(json.loads(old(*flags))) <= shape(json.loads(obud(*flags).stdout))


def test_the_module_that_its_compose_file_runs_is_there():
    module = re.search(r"-m, ([\w.]+)", (OLD / "source/docker-compose.yml").read_text())[1]
    command = [sys.executable, "-m", module, "attacker", "--seconds=0.1", f"--port={free_port()}"]
    path = {"PATH": str(Path(sys.executable).parent)}
    assert "sent " in subprocess.run(command, env=path, capture_output=True, text=True).stdout

"""The last release, installed from git beside the new code. What worked with it still works."""

import subprocess

import pytest

from obud.lab.fleet import Member
from tests.support.live import ROOT, Recorder, until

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

import json
import os
import signal
import subprocess
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import pytest

from obud.lab import demo as lab_demo
from obud.lab.rig import Rig
from obud.lab.tally import accepted_share
from tests.support.live import OBUD, free_port, obud, until
from tests.support.scenarios import is_running


@pytest.fixture
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.mark.alone
def test_cooperating_vehicles_see_through_the_flood_and_verify_all_drowns(scratch):
    flags = (
        "--vehicles",
        6,
        "--seconds",
        5,
        "--policy",
        "paper",
        "--verify-ms",
        4,
        "--port",
        free_port(),
        "--json",
    )
    result = obud("demo", *flags, env={"TMPDIR": str(scratch)})
    *ours, baseline = json.loads(result.stdout)["vehicles"]
    for vehicle in ours:
        assert vehicle["discovered"] == vehicle["neighbors"] == 5
        assert accepted_share(vehicle) >= 0.95 and vehicle["forged_accepted"] == 0
    for route in ("signature", "hint", "mac"):
        assert sum(vehicle["accepted"][route] for vehicle in ours) > 0
    assert baseline["policy"] == "verify-all" and accepted_share(baseline) < 0.6
    assert not os.listdir(scratch)


@pytest.mark.alone
def test_with_no_flags_seals_and_macs_carry_real_load():
    result = obud("demo", "--seconds", 6, "--port", free_port(), "--json")
    *ours, _ = json.loads(result.stdout)["vehicles"]
    accepted = sum((Counter(vehicle["accepted"]) for vehicle in ours), Counter())
    assert accepted["mac"] > accepted.total() / 4 and accepted["hint"] > 0  # Seals leave few.
    assert all(each["discovered"] == 9 and accepted_share(each) > 0.9 for each in ours)


@pytest.mark.alone
def test_the_count_waits_for_vehicles_that_are_slow_to_make_their_keys(monkeypatch):
    monkeypatch.setattr(lab_demo, "Rig", partial(Rig, lifetime_s=86_400))
    brief = lab_demo.Demo(2, 0, 0.5, "triage", "random", 250, free_port(), 4, None, None, None)
    assert min(each["received"] for each in lab_demo.run(brief, lambda *_: None)) >= 3


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_however_it_is_stopped_no_process_is_left(scratch, stop):
    command = [*OBUD, "demo", "--vehicles", "2", "--attackers", "1", "--port", str(free_port())]
    with subprocess.Popen(
        command,
        env={**os.environ, "TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
    ) as demo:
        until(lambda: len(list(scratch.glob("*/*.sock"))) == 2)
        children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        demo.send_signal(stop)
        assert b"Traceback" not in demo.stderr.read()

    assert len(children) == 3
    until(lambda: not any(map(is_running, children)))
    assert stop == signal.SIGKILL or not os.listdir(scratch)

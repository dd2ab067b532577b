import json

import pytest

from tests.support.live import obud, status, until


@pytest.mark.alone
def test_a_real_daemon_accepts_all_that_is_played_and_by_hint_too(fleet):
    daemon = fleet.vehicle("board", "--verify-ms", 12, "--forecasts", "off")
    recorder = fleet.recorder(daemon, fleet.folder / "record")
    scene = ("--neighbors", 20, "--verify-ms", 12, "--attackers", 2, "--rate", 50, "--seconds", 3)
    scene += ("--forecasts", "off")  # Seals would leave hints nothing to do.
    result = obud("play", fleet.authority.folder, "--port", fleet.channel.port, *scene, "--json")
    played = json.loads(result.stdout)
    assert played["genuine"] == played["simulated"]["received"] and played["forged"] == 400
    until(lambda: sum(status(daemon)["accepted"].values()) == played["genuine"])
    assert status(daemon)["accepted"]["hint"] > played["genuine"] / 10
    recorder.process.terminate()
    recorder.process.wait()
    pairs = json.loads(obud("report", fleet.folder / "record", "--json").stdout)["pairs"]
    live = status(daemon)
    assert {by: sum(p["routes"][by] for p in pairs) for by in live["accepted"]} == live["accepted"]
    waited_ms = sum(pair["wait_ms"]["mean"] * pair["accepted"] for pair in pairs)
    assert waited_ms == pytest.approx(live["waited_s"] * 1000, rel=0.05)

import json

import pytest

from tests.support.live import obud, status, until


@pytest.mark.alone
def test_a_real_daemon_accepts_all_that_is_played_and_by_hint_too(fleet):
    daemon = fleet.vehicle("board", "--verify-ms", 12)
    daemon.connect().close()
    scene = ("--neighbors", 20, "--verify-ms", 12, "--attackers", 2, "--rate", 50, "--seconds", 3)
    result = obud("play", fleet.authority.folder, "--port", fleet.channel.port, *scene, "--json")
    played = json.loads(result.stdout)
    assert played["genuine"] == played["simulated"]["received"] and played["forged"] == 400
    until(lambda: sum(status(daemon)["accepted"].values()) == played["genuine"])
    assert status(daemon)["accepted"]["hint"] > played["genuine"] / 10

import json

import pytest

from tests.support.live import free_port, obud


@pytest.mark.alone
def test_the_benchmark_measures_both_daemons():
    """Only what it counts is asserted. Its timings are for people to read."""
    flags = ("--rate", 2000, "--seconds", 2, "--neighbors", 5, "--port", free_port(), "--json")
    flags += ("--braking", 20)
    ours, baseline = json.loads(obud("bench", *flags).stdout)["runs"]
    assert (ours["policy"], baseline["policy"]) == ("triage", "verify-all")
    assert ours["build"] == "plain"
    assert ours["accepted_share"] > 0.9 > baseline["accepted_share"]
    assert ours["forged_accepted"] == baseline["forged_accepted"] == 0
    assert ours["cpu_per_datagram_in_checks"] > 0 and ours["own_lateness_p99_ms"] is not None
    assert ours["urgent_wait_ms"] > 0


@pytest.mark.alone
def test_the_benchmark_measures_the_bridge():
    flags = (
        "--bridge",
        "nested",
        "--seconds",
        1,
        "--neighbors",
        5,
        "--port",
        free_port(),
        "--json",
    )
    [result] = json.loads(obud("bench", *flags).stdout)["runs"]
    assert result["published_share"] > 0.9 and result["bridge_cores"] > 0

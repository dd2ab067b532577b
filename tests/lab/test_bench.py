import json

import pytest

from obud.lab.bench.plan import Bench
from tests.support.live import ROOT, Recorder, free_port, obud, until


@pytest.mark.alone
def test_the_benchmark_measures_both_daemons():
    """Only what it counts is asserted. Its timings are for people to read."""
    flags = ("--rate", 2000, "--seconds", 2, "--neighbors", 5, "--port", free_port(), "--json")
    flags += ("--braking", 20, "--beside", ROOT / ".venv-released-5e0fc50/bin/obud")
    ours, baseline = json.loads(obud("bench", *flags).stdout)["runs"]
    assert (ours["policy"], baseline["policy"]) == ("triage", "verify-all")
    assert ours["build"] == "plain"
    assert ours["accepted_share"] > 0.9 > baseline["accepted_share"]
    assert ours["forged_accepted"] == baseline["forged_accepted"] == 0
    assert ours["cpu_per_datagram_in_checks"] > 0 and ours["own_lateness_p99_ms"] is not None
    assert ours["urgent_wait_ms"] > 0 and ours["cpu_over_other"] > 0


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


@pytest.mark.alone
def test_the_benchmark_shows_a_change_and_a_pile_up_beside_paper():
    flags = ("--moments", "--neighbors", 12, "--rate", 100, "--port", free_port(), "--json")
    runs = json.loads(obud("bench", *flags).stdout)["runs"]
    assert [each["policy"] for each in runs] == ["triage", "paper"]
    for each in runs:
        assert each["pileup_accepted_share"] > 0.9
        assert each["change_all_found_s"] > 0 and each["newcomer_found_s"] > 0


@pytest.mark.alone
def test_the_benchmark_accounts_for_each_message_packed_or_not():
    flags = ("--messages", "--seconds", 2, "--rate", 500, "--port", free_port(), "--json")
    packed, plain = json.loads(obud("bench", *flags).stdout)["runs"]
    assert packed["lost"] < plain["lost"] == plain["reported"]
    assert all(plain[f"{kind}_share"] > 0 for kind in ("cam", "denm", "cpm"))


def test_the_benchmark_measures_recorder_and_report():
    flags = ("--record", 10, "--seconds", 2, "--neighbors", 5, "--port", free_port(), "--json")
    released = ROOT / ".venv-released-3e2d326/bin/obud"
    [result] = json.loads(obud("bench", *flags, "--beside", released).stdout)["runs"]
    assert result["cpu_over_other"] > 0 and result["memory_peak_mib"] > 0
    assert result["record_mb_per_hour"] > 1 and result["report_cpu_s"] > 0


@pytest.mark.parametrize("forecasts", [True, False])
def test_a_benchmarks_flags_turn_forecasts_on_and_off(fleet, forecasts):
    bench = Bench(0, "random", 1, 1, 4, 0, 0, 4, forecasts=forecasts)
    fleet.vehicle("sender", "--position", "48.1,11.5", *bench.flags)
    seen = Recorder(fleet.vehicle("receiver", "--forecasts", "on"))
    beacons = until(lambda: seen.of("beacon")[30:] and seen.of("beacon"))
    assert any(each.get("forecast") for each in beacons) == forecasts


@pytest.mark.alone
def test_the_benchmark_follows_emergencies_beside_a_release_and_verify_all():
    flags = ("--emergencies", "--neighbors", 5, "--rate", 100, "--seconds", 3, "--json")
    flags += ("--port", free_port(), "--beside", ROOT / ".venv-released-3e2d326/bin/obud")
    runs = json.loads(obud("bench", *flags).stdout)["runs"]
    assert [each["policy"] for each in runs] == ["triage", "triage", "verify-all"]
    assert all(each["emergencies"] >= 4 for each in runs)
    assert runs[0]["stop_share"] == runs[0]["denm_share"] == 1 and runs[0]["stop_mean_ms"] > 0

"""CAMs and DENMs between real daemons, and in the tools."""

import json
import subprocess
import sys
from copy import deepcopy

import pytest

from obud.base import clock
from obud.client import Beacon, Client
from obud.its.decoding import decode
from tests.support.etsi import PLAIN_DENM, WHERE
from tests.support.live import OBUD, ROOT, Recorder, assert_refused, obud, status, tool, until


def test_tshark_inspect_and_watch_read_what_was_sent(fleet):
    capture, file = fleet.folder / "air.pcap", fleet.folder / "denm.json"
    a = fleet.vehicle("a", "--cam", "--position", "-33.5,-70.25")
    b = fleet.vehicle("b", "--capture", capture, "--beacon-hz", 0)
    until(lambda: status(b)["neighbors"])
    file.write_text(json.dumps(PLAIN_DENM), encoding="utf-16")
    with (
        Client(a.control) as car,
        subprocess.Popen([*OBUD, "watch", "--control", b.control], stdout=subprocess.PIPE) as watch,
    ):
        events = map(json.loads, watch.stdout)
        next(events)
        car.set_status(speed_mps=13.89)
        assert "cam" in next(e for e in events if e.get("speed_mps"))["message"]
        assert obud("send", "--control", a.control, "--message", file).returncode == 0
        alarm = next(e for e in events if "denm" in e.get("message", ()))
        next(e for e in events if e.get("time", 0) > alarm["time"] + 0.3)
        watch.kill()
    assert alarm["urgent"] and alarm["message"]["header"]["stationID"] == int(
        alarm["pseudonym"][:8], 16
    )
    b.process.terminate()
    b.process.wait()
    lines = [each for each in obud("inspect", capture).stdout.splitlines() if "DENM acc" in each]
    assert sum("alert: message" not in each for each in lines) == 1
    assert sum("alert: message" in each and "a repeat" not in each for each in lines) == 1

    def tshark(only, *fields):
        script = ("-X", f"lua_script:{ROOT / 'deploy/obud.lua'}", "-r", capture, "-Y", only)
        command = [tool("tshark"), *script, "-T", "fields", *(f"-e{name}" for name in fields)]
        return set(subprocess.run(command, capture_output=True, text=True).stdout.splitlines())

    place = ("its.latitude", "its.longitude")
    assert tshark("obud.speed_mps", *place, "its.speedValue") >= {"-335000000\t-702500000\t1389"}
    where = "\t".join(str(round(each * 1e7)) for each in WHERE.values())
    assert tshark("its.causeCode", *place, "its.causeCode") == {f"{where}\t2"}
    assert tshark("obud", "obud.pseudonym") == {alarm["pseudonym"]}
    assert not tshark("_ws.malformed", "frame.number")


def test_the_station_id_changes_with_the_pseudonym(fleet):
    fleet.authority.enroll("a", fleet.folder / "a", clock.now(), 0.05, 2)
    fleet.vehicle("a", "--cam")
    (b := fleet.vehicle("b")).connect().close()
    ids = {}
    with Client(b.control) as car:
        for event in car.events(timeout_s=20):
            if isinstance(event, Beacon):
                ids.setdefault(event.pseudonym, set()).add(event.message["header"]["stationID"])
            if len(ids) == 3:
                break
    assert [len(each) for each in ids.values()] == [1, 1, 1] and len(
        set().union(*ids.values())
    ) == 3


def test_the_daemon_decodes_no_payload(fleet, monkeypatch):
    fleet.vehicle("a", "--cam")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    b = fleet.vehicle("b")
    seen = Recorder(b)
    assert until(lambda: seen.of("beacon"))[0]["payload"].startswith("0202")
    assert "pycrate" not in b.log.read_text() and b.memory_mib() < 60


def test_without_the_extras_it_says_what_to_install(fleet):
    hidden = "pycrate_asn1rt", "pycrate_asn1dir", "paho"
    program = (
        f"import sys, obud.cli.main as m; sys.modules.update(dict.fromkeys({hidden})); m.main()"
    )
    for arguments, extra in [
        (("run", "--cam", "--credentials", fleet.enroll("a")), "obud[its]"),
        (("bridge", "--control", "s", "--mqtt", "127.0.0.1:1"), "obud[mqtt]"),
    ]:
        command = [sys.executable, "-c", program, *arguments]
        assert_refused(
            subprocess.run(command, capture_output=True, text=True, timeout=60), 1, extra
        )


@pytest.mark.parametrize("how", ["standing", "repeated"])
def test_our_station_id_follows_the_pseudonym_however_early_a_message_was_encoded(fleet, how):
    fleet.authority.enroll("a", fleet.folder / "a", clock.now(), 0.1, 1)
    (car := fleet.vehicle("a")).await_keys()
    seen, denm = Recorder(car), deepcopy(PLAIN_DENM)
    del denm["denm"]["management"]["actionID"]["originatingStationID"]
    with Client(car.control) as daemon:
        daemon.set_payload(denm) if how == "standing" else daemon.send(denm, repeat=25)
        until(lambda: sum(bool(event["payload"]) for event in seen.of("sent")) >= 25)
        daemon.send({**PLAIN_DENM, "header": {"stationID": 7}}, repeat=12)
    ids = {}

    def given_ids_have_left():
        for event in (event for event in seen.of("sent") if event["payload"]):
            message = decode(bytes.fromhex(event["payload"]))
            origin = message["denm"]["management"]["actionID"]["originatingStationID"]
            ids[event["digest"]] = (
                int(event["pseudonym"][:8], 16),
                message["header"]["stationID"],
                origin,
            )
        return sum(each[1:] == (7, 99) for each in ids.values()) == 12

    until(given_ids_have_left)
    ours = {each for each in ids.values() if each[1:] != (7, 99)}
    assert len(ours) >= 3 and all(len(set(each)) == 1 for each in ours)

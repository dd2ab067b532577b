import os
import shutil
import signal
import subprocess

from obud.authority.issuer import Authority
from obud.base import clock
from tests.support.live import await_log, logs, status, until


def test_renewed_credentials_are_picked_up_and_bad_ones_are_not(fleet):
    folder, other = fleet.folder / "a", fleet.vehicle("b")
    fleet.authority.enroll("a", folder, clock.now(), 1 / 3600, 1)
    a = fleet.vehicle("a")
    until(lambda: "credentials" in status(a)["problems"])
    fleet.authority.enroll("a", folder, clock.now(), 0.05, 1, renew=True)
    until(lambda: status(a)["health"] == "ok" and status(other)["neighbors"])
    until(lambda: status(a)["neighbors"])
    (folder / "pseudonyms.key").write_bytes(b"half")
    until(lambda: "damaged" in status(a)["problems"].get("renewal", ""))
    Authority.create(fleet.folder / "other").enroll("x", fleet.folder / "x", clock.now(), 1, 300)
    shutil.copytree(fleet.folder / "x", folder, dirs_exist_ok=True)
    before = until(lambda: "restart" in (now := status(a))["problems"].get("renewal", "") and now)
    until(lambda: status(a)["sent"] > before["sent"] + 3)
    assert status(a)["neighbors"] == 1  # It still knows its own beacons.


def test_sighup_reloads_what_it_can_and_names_the_rest(fleet):
    config = fleet.folder / "obud.toml"
    config.write_text('position = "1,2"')
    a = fleet.vehicle("a", "--config", config)

    def reload(text):
        config.write_text(text)
        a.process.send_signal(signal.SIGHUP)

    assert status(a)["lat"] == 1
    reload('position = "3,4"\nbeacon_hz = 5\npolicy = "paper"')
    now = until(lambda: (now := status(a))["lat"] == 3 and now)
    assert (now["beacon_hz"], now["policy"]) == (5, "triage")
    assert "policy takes a restart" in now["problems"]["reload"]
    reload("nonsense")
    until(lambda: "not TOML" in status(a)["problems"]["reload"])
    reload('gpsd = "127.0.0.1:1"')
    until(lambda: status(a)["problems"].keys() == {"gpsd"})
    reload("")
    until(lambda: status(a)["health"] == "ok")
    assert [line["event"] for line in logs(a)].count("started") == 1


def test_a_track_is_read_again_by_a_process_whose_end_stops_no_beacon(fleet):
    (track := fleet.folder / "drive.csv").write_text("time,lat,lon\n0,1,2\n600,1,2\n")
    (a := fleet.vehicle("a", "--track", track)).await_keys()
    track.write_text("time,lat,lon,speed\n0,3,4,\n1,3,4,\n2,x,4,\n3,3,4,\n4,3,4,\n600,3,4,\n")
    a.process.send_signal(signal.SIGHUP)
    until(lambda: status(a)["lat"] == 3)
    await_log(a, "that point is left out")
    await_log(a, "track: ", 2)
    track.write_text("a shopping list")
    a.process.send_signal(signal.SIGHUP)
    until(lambda: "no CSV header" in status(a)["problems"].get("reload", ""))
    track.unlink()
    os.mkfifo(track)  # Reading it never ends.
    a.process.send_signal(signal.SIGHUP)
    threads = f"/proc/{a.process.pid}/task"
    [reader] = until(lambda: subprocess.getoutput(f"cat {threads}/*/children 2>/dev/null").split())
    os.kill(int(reader), signal.SIGKILL)  # As when memory runs out.
    now = until(lambda: "split the file" in (now := status(a))["problems"]["reload"] and now)
    until(lambda: status(a)["sent"] > now["sent"] + 3)
    assert now["lat"] == 3

"""Real daemons through faults on the side. Each time, a second daemon keeps hearing the first."""

import fcntl
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from obud.base import clock
from obud.base.units import SECOND
from obud.lab.flood import transmitter
from obud.lab.rig import Child
from tests.support.disks import fill, small_disk
from tests.support.live import (
    OBUD,
    Recorder,
    assert_refused,
    free_port,
    get,
    obud,
    require,
    scrape,
    status,
    tool,
    total,
    until,
)
from tests.support.senders import beaconing

NOBODY = 65534


class Car:
    def __init__(self, fleet):
        self.fleet, self.port = fleet, free_port()
        self.witness = Recorder(fleet.vehicle("witness"))
        self.flags = ["--port", fleet.channel.port, "--control", fleet.folder / "car.sock"]
        self.flags += ["--credentials", fleet.folder / "car", "--metrics", f"127.0.0.1:{self.port}"]

    def start(self, *flags, program=OBUD, **options):
        self.fleet.enroll("car")
        self.flags += flags
        process = subprocess.Popen([*program, "run", *map(str, self.flags)], **options)
        self.member = Child("car", process, Path(os.devnull))
        self.member.control = self.fleet.folder / "car.sock"
        self.fleet.children.append(self.member)
        self.member.connect().close()
        return process

    def is_heard(self):
        count = len(self.witness.of("beacon"))
        return until(lambda: len(self.witness.of("beacon")) > count + 5)

    def names(self, problem, words, scraped=True):
        until(lambda: words in status(self.member)["problems"].get(problem, ""))
        if scraped:
            assert total(scrape(self.port), "obud_problem", problem=problem) == 1
            assert get(self.port, "/health")[0] == 503
        checked = obud("check", *self.flags, "--seconds", 0)
        assert checked.returncode == 1 and words in checked.stdout, checked.stdout

    def stop(self):
        self.member.process.terminate()
        assert self.member.process.wait(10) == 0


@pytest.fixture
def car(fleet):
    return Car(fleet)


def test_the_logs_reader_goes_away(car):
    process = car.start(stderr=subprocess.PIPE)
    process.stderr.close()
    process.send_signal(signal.SIGHUP)
    car.names("log", "Broken pipe")
    assert car.is_heard() and total(scrape(car.port), "obud_log_lines_lost_total") > 0
    car.stop()


def test_the_logs_disk_is_full(car):
    with open("/dev/full", "w") as full:
        car.start(stderr=full)
    car.names("log", "No space")
    assert car.is_heard()
    car.stop()


def test_the_logs_reader_stalls_and_comes_back(car):
    reader, writer = os.pipe()
    os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)))
    car.start(stderr=writer)
    car.names("log", "stalled")
    assert car.is_heard()
    os.read(reader, 4096)
    until(lambda: status(car.member)["health"] == "ok")
    os.set_blocking(writer, False)
    with pytest.raises(BlockingIOError):
        for _ in range(5000):
            os.write(writer, b"x")
    car.stop()
    os.close(reader)
    os.close(writer)


@pytest.mark.parametrize("closed", [(0,), (1,), (2,), (0, 1, 2)])
def test_standard_descriptors_are_closed(car, closed):
    car.start(preexec_fn=lambda: [os.close(each) for each in closed])
    assert car.is_heard() and status(car.member)["health"] == "ok"
    car.stop()


@pytest.mark.parametrize("content", [bytes(64), b"obud slot ledger version 1\n".ljust(45, b"\0")])
def test_a_damaged_ledger_costs_one_pseudonym(car, content):
    folder = car.fleet.folder / "car"
    until(lambda: time.time() % 10 < 2)
    car.fleet.authority.enroll("car", folder, clock.now(), 0.1, 10)
    (folder / "slots").write_bytes(content)
    spent_until = (time.time() // 10 + 1) * 10
    assert "damaged" in obud("check", *car.flags, "--seconds", 0).stdout
    car.start()
    now = until(lambda: (now := status(car.member))["neighbors"] and now)
    assert "damaged" in now["problems"]["state"] and now["sent"] == 0
    assert car.is_heard() and car.witness.of("beacon")[0]["time"] >= spent_until
    assert status(car.member)["health"] == "ok"


def test_the_state_disk_is_full_at_the_start(car):
    with small_disk(car.fleet.folder / "disk") as disk:
        fill(disk)
        car.start("--state", disk)
        car.names("state", "No space")
        assert until(lambda: status(car.member)["neighbors"]) and not car.witness.of("beacon")
        (disk / "filler").unlink()
        assert car.is_heard()
        fill(disk)
        assert car.is_heard()


def test_a_disk_that_stalls_for_seconds_stops_neither_reception_nor_beacons(car):
    image, disk = car.fleet.folder / "image", car.fleet.folder / "disk"
    disk.mkdir()
    subprocess.run([tool("mkfs.ext4"), "-q", image, "8M"], check=True)
    mounted = subprocess.run([tool("mount"), "-o", "loop", image, disk]).returncode == 0
    require(mounted, "this system allows no loop mount")
    try:
        car.start("--state", disk, "--capture", disk / "air")
        seen = Recorder(car.member)
        assert car.is_heard()
        subprocess.run([tool("fsfreeze"), "--freeze", disk], check=True)
        with beaconing(car.fleet, [0, 500_000]):  # One that is ahead needs its horizon written.
            heard, sent = len(seen.of("beacon")), len(seen.of("sent"))
            until(lambda: len(seen.of("beacon")) > heard + 100 and len(seen.of("sent")) > sent + 40)
            car.names("state", "does not answer")
            heard = len(seen.of("beacon"))
            until(lambda: len(seen.of("beacon")) > heard + 30)
        subprocess.run([tool("fsfreeze"), "--unfreeze", disk], check=True)
        assert car.is_heard()
    finally:
        subprocess.run([tool("fsfreeze"), "--unfreeze", disk], capture_output=True)
        subprocess.run([tool("umount"), "--lazy", disk])


def test_the_metrics_address_comes_late(car):
    address = f"198.18.{car.port // 256}.{car.port % 256}"  # Only ever on our own loopback.
    require(len(socket.if_nameindex()) == 1, "this test needs a network namespace of its own")
    car.start("--metrics", f"{address}:{car.port}")
    car.names("metrics", "Cannot assign", scraped=False)
    assert car.is_heard()
    subprocess.run([tool("ip"), "address", "add", f"{address}/32", "dev", "lo"], check=True)
    until(lambda: status(car.member)["health"] == "ok")
    socket.create_connection((address, car.port)).close()


def test_the_ipv6_wildcard_serves_ipv4_too(car):
    car.start("--metrics", f"[::]:{car.port}")
    assert get(car.port, "/health")[0] == 200


def test_a_full_disk_loses_no_capture(car):
    with small_disk(car.fleet.folder / "disk") as disk:
        car.start("--capture", disk / "air")
        assert car.is_heard()
        fill(disk)
        car.names("capture", "No space")
        assert car.is_heard()
        car.stop()
        real = (disk / "air").read_bytes()
        for _ in range(2):
            car.start()
            car.names("capture", "is full")
            assert car.is_heard()
            car.stop()
        (disk / "filler").unlink()
        car.start()
        until((disk / "air.1").exists)
        assert (disk / "air.1").read_bytes() == real
        car.stop()
        (disk / "air").write_bytes(b"")
        car.start()
        assert (disk / "air.1").read_bytes() == real


def test_a_ledger_left_by_root_is_named_with_its_cure(car):
    require(os.geteuid() == 0, "this test needs root")
    folder = car.fleet.enroll("car")
    for path in (car.fleet.folder, folder, *folder.iterdir()):
        os.chown(path, NOBODY, NOBODY)
    car.start()
    car.stop()
    cure = f"sudo chown -R nobody: {folder}"
    assert cure in obud("check", *car.flags, "--seconds", 0).stdout
    # It drops root once its modules are loaded, since the interpreter may be root's alone.
    drop = "import os, obud.cli.run, obud.cli.check, obud.cli.main as m, encodings.idna"
    program = [sys.executable, "-c", f"{drop}; os.setgid({NOBODY}); os.setuid({NOBODY}); m.main()"]
    flags = list(map(str, car.flags))
    refused, checked = (
        subprocess.run([*program, *command, *flags], capture_output=True, text=True)
        for command in (["run"], ["check", "--seconds", "0"])
    )
    assert_refused(refused, 1, "belongs to root", cure)
    assert cure in checked.stdout
    subprocess.run(cure.split()[1:], check=True)
    assert obud("check", *car.flags, "--seconds", 0).returncode == 0


def test_a_bug_on_the_side_is_reported_and_stops_no_beacon(car):
    broken = (
        "import obud.daemon.storage.renewals as r, obud.cli.main as m; r.FileWatch.changed = None"
    )
    car.start(program=[sys.executable, "-c", f"{broken}; m.main()"])
    car.names("internal", "TypeError")
    assert car.is_heard()


@pytest.mark.parametrize("ahead", [0, 900_000])
def test_no_beacon_is_delivered_twice_across_a_quick_restart(fleet, ahead):
    seen = Recorder(me := fleet.vehicle("me", "--max-age-ms", 3000))
    with beaconing(fleet, [ahead]) as sent:
        until(lambda: len(seen.of("beacon")) >= 5)
    me.process.kill()
    me.process.wait()
    delivered = {event["digest"] for event in seen.of("beacon")}
    me = fleet.vehicle("me", "--max-age-ms", 3000)
    me.connect().close()
    with transmitter(fleet.channel) as out:
        for beacon in sent:
            if beacon.digest.hex() in delivered:
                out.send(beacon.raw)

    def refused():
        return sum(status(me)["dropped"][reason] for reason in ("duplicate", "stale"))

    until(lambda: refused() == len(delivered))
    assert sum(status(me)["accepted"].values()) == 0


def test_a_stalled_daemon_delivers_nothing_older_than_max_age(fleet):
    seen = Recorder(me := fleet.vehicle("me"))
    with beaconing(fleet, [0]):
        until(lambda: len(seen.of("beacon")) >= 8)
        me.process.send_signal(signal.SIGSTOP)
        time.sleep(1.7)
        resumed = clock.now() / SECOND
        me.process.send_signal(signal.SIGCONT)
        until(lambda: seen.of("beacon")[-1]["time"] > resumed)
    assert max(event["wait_ms"] for event in seen.of("beacon")) <= 1000
    assert status(me)["dropped"]["too_late"] + status(me)["dropped"]["stale"] > 0

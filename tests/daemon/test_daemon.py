"""Real daemons on real multicast."""

import json
import socket
import subprocess
import time
from collections import defaultdict
from itertools import pairwise
from random import Random

from obud.base import clock
from obud.base.units import SECOND
from obud.lab.flood import transmitter
from obud.lab.rig import Rig
from obud.linux import links
from obud.linux.batches import drain
from obud.multicast import sockets
from obud.protocol.constants import FORECAST_HINTS, SLOT
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from obud.settings.table import Channel
from tests.support.live import (
    OBUD,
    Recorder,
    await_log,
    free_port,
    get,
    logs,
    scrape,
    status,
    total,
    until,
)


def test_watch_prints_the_other_vehicle_and_sigterm_stops_cleanly(fleet):
    a, b = fleet.vehicle("a"), fleet.vehicle("b", "--position", "59.3498,-18.0707")
    a.connect().close()
    assert a.control.stat().st_mode & 0o777 == 0o600
    with subprocess.Popen(
        [*OBUD, "watch", "--control", a.control], stdout=subprocess.PIPE
    ) as watch:
        event = next(e for e in map(json.loads, watch.stdout) if e["event"] == "beacon")
        a.process.terminate()
        assert a.process.wait(10) == 0 and watch.wait(10) == 1
    assert (event["lat"], event["lon"], event["speed_mps"]) == (59.3498, -18.0707, None)
    assert fleet.authority.resolve(event["pseudonym"]) == b.name
    assert not a.control.exists() and logs(a)[-1]["event"] == "stopped"


def test_neighbors_find_each_other_across_pseudonym_changes():
    with Rig(Channel(port=free_port()), hours=0.05, lifetime_s=2) as fleet:
        ear = sockets.open_receiver(fleet.channel, links.require_link("lo"))
        recorders = [Recorder(member) for member in (fleet.vehicle("a"), fleet.vehicle("b"))]
        for recorder, other in zip(recorders, "ba", strict=True):
            until(lambda r=recorder: len(r.of("neighbor")) >= 3 and r.of("lost"))
            assert {fleet.authority.resolve(e["pseudonym"]) for e in recorder.of("beacon")} == {
                other
            }
        with ear:
            air = [(Beacon(raw), source[:2]) for raw, _, source in drain(ear, batches=32)]
    ports, times = defaultdict(set), {beacon.digest: beacon.time for beacon, _ in air}
    for beacon, port in air:
        ports[beacon.pseudonym].add(port)
        named = beacon.hints[:-FORECAST_HINTS]
        assert all(times[hint] >= (beacon.end_s - 2) * SECOND - SLOT for hint in named)
    assert any(beacon.hints[:-FORECAST_HINTS] for beacon, _ in air)
    assert all(len(used) == 1 for used in ports.values())
    assert len(set.union(*ports.values())) >= len(ports) - 1  # The kernel may repeat one by chance.


def test_a_killed_daemon_restarts_and_both_find_each_other_again(fleet):
    a, b = fleet.vehicle("a"), fleet.vehicle("b")
    seen = Recorder(a)
    until(lambda: seen.of("beacon"))
    b.process.kill()
    b.process.wait()
    restarted_at = time.time()
    b = fleet.vehicle("b")
    until(lambda: seen.of("beacon")[-1]["time"] > restarted_at and status(b)["neighbors"] == 1)
    assert status(a)["dropped"]["bad_key"] == status(a)["dropped"]["duplicate"] == 0


def test_bad_datagrams_are_counted_drops_and_the_books_balance(fleet):
    port, rng = free_port(), Random(1)
    a = fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}")
    fleet.vehicle("b")
    a.connect().close()
    fleet.flooder("flood", "--rate", 1000, "--seconds", 30)
    junk = [b"", bytes(9000), b"\x89\x02", *(b"\xd8" + rng.randbytes(200) for _ in range(100))]
    with transmitter(fleet.channel) as out:
        for datagram in junk:
            out.send(datagram)
    until(lambda: status(a)["dropped"]["bad_certificate"] > 100 and status(a)["neighbors"] == 1)
    for _ in range(5):
        samples = scrape(port)
        ends = ("obud_beacons_accepted_total", "obud_datagrams_dropped_total", "obud_queue_length")
        assert total(samples, "obud_datagrams_received_total") == sum(
            total(samples, n) for n in ends
        )
    for reason, count in {"malformed": 101, "oversize": 1, "unknown_version": 1}.items():
        assert total(samples, "obud_datagrams_dropped_total", reason=reason) == count
    assert total(samples, "obud_signature_checks_total", subject="certificate", result="valid") == 1
    assert total(samples, "obud_discovery_seconds_count") == total(samples, "obud_neighbors") == 1
    assert total(samples, "process_resident_memory_bytes") > 0
    assert get(port, "/health")[0] == 200 and len(logs(a)) < 6


def test_idle_and_garbled_http_clients_do_not_lock_out_a_scrape(fleet):
    port = free_port()
    a = fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}")
    a.connect().close()
    clients = [socket.create_connection(("127.0.0.1", port)) for _ in range(80)]
    clients[-1].sendall(b"\xff\x00 nonsense\r\n\r\n")
    assert get(port, "/metrics")[0] == 200 and get(port, "/other")[0] == 404
    for client in clients:
        client.close()
    assert not [line for line in logs(a) if line["level"] == "error"]


def test_a_lower_rate_skips_whole_slots(fleet):
    fleet.vehicle("b", "--beacon-hz", 4)
    seen = Recorder(fleet.vehicle("a"))
    until(lambda: len(seen.of("beacon")) >= 5)
    times = sorted(event["time"] for event in seen.of("beacon"))
    assert min(round(later - earlier, 3) for earlier, later in pairwise(times)) == 0.3


def test_it_warns_as_credentials_run_out_and_then_keeps_receiving(fleet):
    fleet.vehicle("b").connect().close()
    fleet.authority.enroll("a", fleet.folder / "a", clock.now(), 6 / 3600, 1)
    a = fleet.vehicle("a")
    before = until(lambda: "credentials" in (now := status(a))["problems"] and now)
    after = until(lambda: (now := status(a))["accepted"] != before["accepted"] and now)
    assert after["sent"] == before["sent"] > 0 and "--renew" in after["problems"]["credentials"]
    await_log(a, "run out soon")


def test_skew_beyond_the_limit_shows_in_logs_and_metrics(fleet):
    port = free_port()
    a = fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}")
    fast = fleet.authority.enroll("fast", fleet.folder / "fast", clock.now(), 2, 86_400)
    sender = Sender(fast.at(clock.now() + 2 * SECOND))
    with transmitter(fleet.channel) as out:

        def skewed():
            out.send(sender.beacon(clock.now() + 2 * SECOND) or b"")
            return "clock_skew" in status(a)["problems"]

        until(skewed)
    samples = scrape(port)
    assert -2.01 < total(samples, "obud_clock_offset_seconds") < -1.8
    assert total(samples, "obud_datagrams_dropped_total", reason="future") > 0
    await_log(a, "ms behind")
    assert get(port, "/health")[0] == 503


def test_loss_and_range_imitate_a_radio(fleet):
    a = fleet.vehicle("a", "--position", "0,0", "--range-m", 200, "--loss", 0.5)
    fleet.vehicle("near", "--position", "0,0.0017")
    fleet.vehicle("far", "--position", "0,0.0019")
    seen = Recorder(a)
    until(lambda: len(seen.of("beacon")) > 10 and status(a)["dropped"]["out_of_range"] > 10)
    assert {event["lon"] for event in seen.of("beacon")} == {0.0017}
    now = status(a)
    assert 0.2 < now["dropped"]["simulated_loss"] / now["received"] < 0.8


def test_no_beacon_leaves_before_its_time(fleet):
    with sockets.open_receiver(fleet.channel, links.require_link("lo")) as ear:
        a = fleet.vehicle("a")
        until(lambda: status(a)["sent"] > 20)
        air = drain(ear)
    assert len(air) > 20 and all(arrival >= Beacon(raw).time for raw, arrival, _ in air)


def test_every_request_gets_one_reply_in_order_however_odd(fleet):
    rng = Random(1)
    odd = [None, True, -1, 1e400, float("nan"), 10**30, "", "zz", "\ud800", [], {}, {"lat": []}]
    keys = ["payload", "status", "beacon_hz", "pseudonym", "time", "repeat"]
    with fleet.vehicle("a").connect() as daemon:
        for _ in range(300):
            request = {key: rng.choice(odd) for key in rng.sample(keys, rng.randrange(3))}
            request["op"] = rng.choice(["set", "verify", "send", rng.choice(odd)])
            daemon.socket.sendall(json.dumps(request).encode() + b'\n{"op": "status"}\n')
            assert "health" not in daemon.read() and "internal" not in daemon.read()["problems"]

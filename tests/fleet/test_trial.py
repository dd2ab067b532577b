"""A trial as its operator sees it: real daemons, recorders, `sync`, the service and Prometheus."""

import fcntl
import gzip
import json
import signal
import time
import urllib.parse
from contextlib import suppress
from random import Random

import pytest
import yaml

from obud.base import clock
from obud.fleet.session import Session
from obud.fleet.sync import Sync
from obud.fleet.uploading import Uploader
from obud.pki.record_folder import files_in, is_uploaded
from tests.support.disks import fill, small_disk
from tests.support.live import ROOT, await_log, free_port, get, obud, status, tool, until
from tests.support.records import contents, drives, report
from tests.support.service import Office, listed, relay, table

pytestmark = pytest.mark.slow
TESTBED = ROOT / "deploy/testbed"


def prometheus(fleet, **ports):
    """With our rules, on these ports by their job. Returns a function that asks it."""
    config = yaml.safe_load((TESTBED / "prometheus.yml").read_text())
    config["rule_files"] = [str(TESTBED / "rules.yml")]
    config["scrape_configs"] = [
        {"job_name": name, "static_configs": [{"targets": [f"127.0.0.1:{p}" for p in ports[key]]}]}
        | {k: v for k, v in job.items() if k == "metric_relabel_configs"}
        for job in config["scrape_configs"]
        if (key := (name := job["job_name"]).replace("-", "_")) in ports
    ]
    (path := fleet.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    port, data = free_port(), f"--storage.tsdb.path={fleet.folder / 'data'}"
    flags = f"--config.file={path}", data, f"--web.listen-address=127.0.0.1:{port}"
    fleet.start("prometheus", tool("prometheus"), *flags)

    def query(expression):
        with suppress(OSError):
            code, body = get(port, f"/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
            assert code in (200, 503), body
            found = json.loads(body)["data"]["result"] if code == 200 else []
            return [(each["metric"], float(each["value"][1])) for each in found]
        return []

    return query


def test_a_well_a_degraded_a_dead_and_an_offline_car_show_apart_and_alert_alone(fleet):
    """All settings are the defaults. Prometheus can reach the parked car and the dead one."""
    flags = "--hours", 100, "--records", fleet.folder / "home"
    office, names = Office(fleet, *flags), ("well", "degraded", "dead", "offline")
    cars, syncs, ports = {}, {}, {name: free_port() for name in names[2:]}
    for name in names:
        office.join(name)
        flags = ("--metrics", f"127.0.0.1:{ports[name]}") if name in ports else ()
        cars[name] = fleet.vehicle(name, *flags, *("--labels", "vehicle=dead") * (name == "dead"))
    fleet.recorder(cars["well"], record := fleet.folder / "record")
    for name, car in cars.items():
        car.await_keys()
        more = ("--records", record) * (name == "well")
        syncs[name] = office.keep_syncing(name, "--control", car.control, *more)
    query = prometheus(fleet, obud=ports.values(), obud_authority=[office.metrics_port])

    def states():
        return {labels["vehicle"]: value for labels, value in query("obud:vehicle_state")}

    def alerts(state):
        found = query(f'ALERTS{{alertstate=~"{state}"}}')
        return {
            (labels["alertname"], labels.get("vehicle"), labels.get("problem"))
            for labels, _ in found
        }

    until(
        lambda: states() == dict.fromkeys(names, 0) and len(query("obud:target_vehicle")) == 2, 90
    )
    began = time.monotonic()
    for each in (cars["offline"], syncs["offline"]):
        each.process.send_signal(signal.SIGSTOP)  # As when the power goes: nothing is closed.
    cars["dead"].process.kill()
    cars["degraded"].process.terminate()
    cars["degraded"].process.wait()
    fleet.vehicle("degraded", "--gpsd", f"127.0.0.1:{free_port()}")
    until(lambda: states() == dict(zip(names, (0, 1, 2, 4), strict=True)), 60)
    print(f"all four showed apart after {time.monotonic() - began:.0f} s")
    expected = {("ObudVehicleDegraded", "degraded", "gpsd"), ("ObudVehicleDown", "dead", None)}
    until(lambda: alerts("firing") >= expected, 60)
    assert alerts("firing") == alerts(".+") == expected
    ever = {
        labels["alertname"] for labels, _ in query('max_over_time(ALERTS{alertstate="firing"}[9m])')
    }
    assert ever == {"ObudVehicleDegraded", "ObudVehicleDown"}
    rows = table(fleet)
    assert [(rows[n]["health"], list(rows[n]["problems"]), rows[n]["online"]) for n in names] == [
        ("ok", [], True),
        ("degraded", ["gpsd"], True),
        ("down", [], True),
        ("unknown", [], False),
    ]
    assert "gpsd from" in obud("pki", "fleet", fleet.authority.folder).stdout
    for panel in json.loads((TESTBED / "grafana/dashboards/fleet.json").read_text())["panels"]:
        for target in panel["targets"]:
            assert query(target["expr"]), target
    for each in (cars["offline"], syncs["offline"]):
        each.process.send_signal(signal.SIGCONT)
    until(lambda: states()["offline"] == 0, 60)


def test_each_file_arrives_whole_and_once_through_cuts_kills_and_a_full_disk(fleet):
    random, record = Random(1), drives(fleet.folder / "record", 10, 60_000)
    with small_disk(disk := fleet.folder / "disk"):
        office, home = Office(fleet, "--records", disk), disk / "a"
        office.join("a")

        def arrived():
            marked = {each.name for each in files_in(record) if is_uploaded(each)}
            found = contents(home) if home.exists() else {}
            assert found.items() <= contents(record).items() and marked <= found.keys()
            return len(marked)

        with relay(office.port, lambda: random.randrange(3000, 60_000)) as url:
            flags = "--records", record, "--every", 0.1, "--url", url
            for stage in range(1, 4):
                sync = office.keep_syncing("a", *flags)
                until(lambda stage=stage: arrived() >= stage, 90)
                if stage == 2:
                    office.kill(), office.start()
                sync.process.kill()
            fill(disk)
            sync = office.keep_syncing("a", *flags)
            await_log(sync, "no room")
            assert arrived() < 10
            fleet.authority.enroll("stolen", fleet.folder / "stolen", clock.now(), 0.1, 300)
            fleet.authority.revoke("stolen", None, clock.now())
            until(lambda: listed(fleet, "a"), 60)
            (disk / "filler").unlink()
            until(lambda: arrived() == 10, 120)
        assert len(list(home.iterdir())) == 10


def test_a_car_with_a_full_disk_loses_nothing_and_records_on_once_the_authority_takes_it(fleet):
    office, home = Office(fleet), fleet.folder / "home"
    office.join("a")
    car = fleet.vehicle("a", "--position", "59,18")
    with small_disk(disk := fleet.folder / "disk"):
        earlier = contents(record := drives(disk / "record", 3, 100_000))
        office.keep_syncing("a", "--control", car.control, "--records", record, "--every", 0.2)
        until((record / "uploading").exists)
        fleet.recorder(car, record, "--erase-oldest")
        fill(disk)
        until(lambda: set(table(fleet)["a"]["problems"]) == {"recorder", "upload"}, 60)
        held = contents(record)
        assert earlier.items() < held.items()
        office.kill(), office.start("--records", home)
        until(lambda: table(fleet)["a"]["health"] == "ok" and not table(fleet)["a"]["problems"], 90)
        until(lambda: held.items() <= contents(home / "a").items())
        assert "000001-0.jsonl.gz" not in contents(record) and status(car)["health"] == "ok"
        assert gzip.decompress(held[max(held)])
    assert report(home)["vehicles"] == ["a"]


def test_a_sync_that_starts_offline_keeps_the_recorder_from_erasing(fleet):
    office, record = Office(fleet), drives(fleet.folder / "record", 1)
    office.join("a")
    office.kill()
    await_log(office.keep_syncing("a", "--records", record), "records wait")
    assert (record / "uploading").exists()


def test_no_piece_is_sent_during_a_round(fleet, monkeypatch):
    office = Office(fleet, "--records", fleet.folder / "home")
    folder, record, ask, asked = (
        office.join("a"),
        drives(fleet.folder / "record", 1),
        Session.ask,
        [],
    )
    sync = Sync(folder, folder, print)

    def noting(self, request, body):
        asked.append((request, sync.no_round.is_set()))
        return ask(self, request, body)

    monkeypatch.setattr(Session, "ask", noting)
    sync.once()
    waits = []
    monkeypatch.setattr(sync.no_round, "wait", lambda: waits.append(len(asked)))
    Uploader(record, sync, print).once()
    assert set(asked) == {("call", False), ("record", True)}
    assert waits == [n for n, (request, _) in enumerate(asked) if request == "record"]


def test_an_upload_that_hangs_at_the_authority_delays_no_list_and_no_renewal(fleet):
    office = Office(fleet, "--records", home := fleet.folder / "home")
    folder, record = office.join("a"), drives(fleet.folder / "record", 1, 1)
    (home / "a").mkdir()
    (path := files_in(record)[0]).write_bytes(b"x" * 4096)
    with (home / "a" / path.name).open(
        "wb"
    ) as twin:  # To open it, the service waits for the lease.
        twin.write(bytes(4096))
        twin.flush()
        before = signal.signal(signal.SIGIO, lambda *_: None)
        fcntl.fcntl(twin, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        office.keep_syncing("a", "--records", record, "--every", 0.2)
        until(lambda: fcntl.fcntl(twin, fcntl.F_GETLEASE) != fcntl.F_WRLCK)
        (folder / "pseudonyms.key").unlink()
        fleet.authority.enroll("stolen", fleet.folder / "stolen", clock.now(), 0.1, 300)
        fleet.authority.revoke("stolen", None, clock.now())
        until(lambda: listed(fleet, "a") and (folder / "pseudonyms.key").exists())
        assert not is_uploaded(path)
    until(lambda: is_uploaded(path))
    signal.signal(signal.SIGIO, before)

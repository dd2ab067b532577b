"""Full disks, wrong clocks, hostile clients and a backup, with real processes."""

import json
import select
import shutil
import signal
import threading
import urllib.parse
from contextlib import ExitStack, suppress

import cbor2
import pytest

from obud.authority.issuer import Authority
from obud.authority.service.server import MAX_UPLOADS
from obud.base import clock
from obud.base.errors import ObudError
from obud.fleet.session import Session
from obud.pki.credentials import Credentials
from obud.pki.revocation import RevocationList
from tests.support.disks import fill, small_disk
from tests.support.live import (
    ROOT,
    assert_refused,
    await_log,
    free_port,
    get,
    obud,
    status,
    tool,
    until,
)
from tests.support.service import Office, listed, report, table, wrong_clock

pytestmark = pytest.mark.slow
HELLO = cbor2.dumps(["x", 0, 0, b""])


def test_a_car_whose_disk_is_full_refuses_a_revoked_vehicle_and_says_why_it_is_unwell(fleet):
    office = Office(fleet)
    with small_disk(disk := fleet.folder / "a"):
        office.join("a")
        car, _ = fleet.vehicle("a"), fleet.vehicle("stolen")
        office.keep_syncing("a", "--every", 0.5)
        until(lambda: status(car)["neighbors"])
        fill(disk)
        until(lambda: "sync" in status(car)["problems"])
        fleet.authority.revoke("stolen", None, clock.now())
        for _ in range(2):  # A daemon that starts later learns it too.
            until(lambda car=car: status(car)["dropped"]["revoked"])
            assert "No space left" in until(lambda car=car: status(car)["problems"].get("sync"))
            car.process.terminate()
            car.process.wait()
            car = fleet.vehicle("a")
        assert not listed(fleet, "a")
        (disk / "filler").unlink()
        until(lambda: listed(fleet, "a") and status(car)["health"] == "ok")


def test_an_authority_whose_disk_is_full_gives_out_its_list_and_says_so(fleet, monkeypatch):
    with small_disk(disk := fleet.folder / "disk"):
        fleet.authority = Authority.create(disk / "authority")
        office = Office(fleet)
        for name in ("a", "stolen", "liar"):
            office.join(name)
        fleet.authority.revoke("stolen", None, clock.now())
        evidence = report(fleet, "a", "liar")
        office.kill()
        fill(disk)
        with wrong_clock(monkeypatch, "+4000"):  # So a new list and a renewal are due.
            office.start()
            once = ("sync", "--credentials", fleet.folder / "a", "--once")
            assert_refused(obud(*once), 1, "cannot write to its disk")
            assert listed(fleet, "a") and evidence.exists() and office.problems() == {"disk"}
            for command in (
                ("revoke", fleet.authority.folder, "a"),
                ("backup", fleet.authority.folder, disk / "b"),
            ):
                assert "make room" in obud("pki", *command).stderr
            assert table(fleet)["stolen"]["revoked"]
            (disk / "filler").unlink()
            assert obud(*once).returncode == 0
        assert table(fleet)["liar"]["revoked"] and not table(fleet)["a"]["revoked"]


@pytest.mark.parametrize("offset", ["+30d", "@1970-01-01 00:10:00"])
def test_a_service_that_starts_with_a_wrong_clock_harms_nobody(fleet, monkeypatch, offset):
    office = Office(fleet)
    for name in ("a", "stolen"):
        office.join(name)
    stolen = set(fleet.authority.revoke("stolen", None, clock.now()).pseudonyms())
    office.join("stolen")
    office.kill()
    with wrong_clock(monkeypatch, offset):
        office.start("--hours", 4)
        assert "clock" in obud("pki", "list", fleet.authority.folder).stderr
    assert any("the authority's clock" in line for line in office.sync("a"))
    assert listed(fleet, "a") == stolen and office.problems() == {"clock"}
    for name in ("a", "new"):
        held = Credentials.load(fleet.folder / name if name == "a" else office.join(name))
        assert held.at(clock.now()) and held.until(clock.now()) == held.not_after


def test_stalled_uploads_block_nobodys_list(fleet):
    office = Office(fleet)
    thieves = [f"thief-{number}" for number in range(MAX_UPLOADS + 1)]
    for name in ("a", *thieves):
        office.join(name)
    lost = {
        each.certificate.pseudonym
        for each in Credentials.load(fleet.folder / thieves[0]).pseudonyms
    }
    lost |= {number.to_bytes(16) for number in range(10_000)}
    RevocationList.issue(fleet.authority.key, 9, lost, clock.now()).write(
        fleet.folder / "a/revoked.crl"
    )
    with ExitStack() as stack:
        uploads = []
        for name in (*thieves, thieves[0], thieves[0]):
            uploads.append(thief := stack.enter_context(office.connection(name)))
            headers = thief.signed("list", b"") | {"Content-Length": str(1 << 20)}
            thief._uplink.request("POST", "/v1/list", b"x" * 1000, headers)
        sockets = [each._uplink.sock for each in uploads]
        until(lambda: len(sockets) - len(select.select(sockets, [], [], 0)[0]) == MAX_UPLOADS)
        office.sync("a")
    assert table(fleet)[thieves[0]]["revoked"]


def test_a_client_without_a_key_starves_no_car_behind_its_address(fleet):
    office, done, answers = Office(fleet), threading.Event(), []
    office.join("a")
    stranger = office.membership("a")._replace(secret=bytes(32))

    def hammer():
        with Session(stranger) as service:
            for _ in range(2000):
                try:
                    service.exchange("POST", "hello", b"", service.signed("hello", b""))
                except ObudError as error:
                    answers.append(getattr(error, "status", 0))
                if done.is_set():
                    return

    threads = [threading.Thread(target=hammer) for _ in range(8)]
    for each in threads:
        each.start()
    try:
        until(lambda: answers.count(429) >= 8)
        with office.connection("a") as service:
            for _ in range(30):  # Not `ask`, which would wait out a refusal.
                service.exchange("POST", "hello", HELLO, service.signed("hello", HELLO))
    finally:
        done.set()
        for each in threads:
            each.join()


def test_a_backup_is_made_while_it_serves_and_the_latest_is_restored(fleet):
    office, folder, file = Office(fleet), fleet.authority.folder, fleet.folder / "backup"
    tokens = obud("pki", "invite", folder, "a", "b", "c").stdout.split()
    assert_refused(obud("pki", "invite", folder, "d", "d"), 2, "twice")
    for name, token in zip("abc", tokens, strict=True):
        assert obud("join", office.url, token, "--out", fleet.folder / name).returncode == 0
        assert obud("pki", "backup", folder, file).returncode == 0
    assert obud("pki", "remove", folder, "b").returncode == 0
    office.sync("a")
    office.kill()
    shutil.rmtree(folder)
    assert "3 vehicles" in obud("pki", "restore", file, folder).stdout
    office.start()
    for name in "ac":
        office.sync(name)
    assert [row["revoked"] for row in table(fleet).values()] == [False, True, False]
    assert listed(fleet, "c") and office.problems() == set()


def test_after_ctrl_c_the_same_join_goes_on(fleet):
    office, folder = Office(fleet, "--hours", 60, "--lifetime", 60), fleet.folder / "a"
    command = ("join", office.url, office.token("a"), "--out", folder)
    joining = fleet.spawn("join", *command).process
    until(lambda: (folder / "membership.key").exists())
    joining.send_signal(signal.SIGINT)
    assert joining.wait() == 130 and obud(*command).returncode == 0
    held = Credentials.load(folder)
    assert held.at(clock.now()) and held.until(clock.now()) == held.not_after


def test_prometheus_alerts_on_a_clone_and_then_on_an_authority_that_is_down(fleet):
    office, port, config = Office(fleet), free_port(), fleet.folder / "prometheus.json"
    shutil.copytree(office.join("a"), fleet.folder / "copy")
    target = {"targets": [f"127.0.0.1:{office.metrics_port}"]}
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(ROOT / "deploy/testbed/rules.yml")],
        "scrape_configs": [{"job_name": "any", "static_configs": [target]}],
    }
    config.write_text(json.dumps(settings))
    flags = (f"--config.file={config}", f"--storage.tsdb.path={fleet.folder / 'data'}")
    fleet.start("prometheus", tool("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{port}")

    def firing():
        query = urllib.parse.quote('ALERTS{alertstate="firing"}')
        with suppress(OSError, ValueError):
            found = json.loads(get(port, f"/api/v1/query?query={query}")[1])["data"]["result"]
            return {each["metric"]["alertname"] for each in found}

    for name in ("a", "copy"):
        sync = office.keep_syncing(name)
    until(lambda: firing() == {"ObudVehicleProblem"}, 60)
    await_log(office.process, "a is cloned")
    assert "a is cloned" in obud("pki", "fleet", fleet.authority.folder).stdout
    sync.check_alive()
    office.kill()
    until(lambda: firing() == {"ObudAuthorityDown"}, 90)

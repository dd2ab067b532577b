"""Cars and services of 3e2d326, the first release with a fleet, beside the new ones."""

import shutil
import subprocess

import pytest

from obud.authority.issuer import Authority
from obud.base import clock
from obud.pki.credentials import Credentials
from tests.support.live import ROOT, await_log, free_port, obud, until
from tests.support.service import Office, listed, report, table, wrong_clock

pytestmark = pytest.mark.slow
OLD = ROOT / ".venv-released-3e2d326/bin/obud"


def old(*arguments):
    command = [OLD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd="/").stdout


def old_service(fleet, folder, port, hours):
    flags = ("--listen", f"127.0.0.1:{port}", "--hours", hours)
    service = fleet.start(f"old-{hours}", OLD, "pki", "serve", folder, *flags)
    await_log(service, "serving")
    return service.process


@pytest.fixture
def before(fleet):
    """An authority that only the old release has touched, its port, and its service."""
    folder, port = fleet.folder / "old", free_port()
    old("pki", "init", folder)
    fleet.authority.public_key = Authority(
        shutil.copytree(folder, fleet.folder / "copy")
    ).public_key
    return folder, port, old_service(fleet, folder, port, 2)


def test_old_cars_go_on_through_an_upgrade_and_a_wrong_clock(fleet, before, monkeypatch):
    folder, port, service = before
    url, car = f"https://127.0.0.1:{port}", fleet.folder / "a"
    for name in ("a", "liar"):
        old("join", url, old("pki", "invite", folder, name).strip(), "--out", fleet.folder / name)
    token, end = old("pki", "invite", folder, "late").strip(), Credentials.load(car).not_after
    sync = fleet.start("sync", OLD, "sync", "--credentials", car, "--every", 0.3)
    service.terminate()
    service.wait()
    fleet.authority = Authority(folder)
    office = Office(fleet, "--hours", 4, port=port)
    until(lambda: Credentials.load(car).not_after > end)
    old("join", url, token, "--out", fleet.folder / "late")
    report(fleet, "a", "liar")
    stolen = until(lambda: listed(fleet, "a"))
    assert table(fleet)["liar"]["revoked"]
    sync.process.terminate()
    for offset in ("+30d", "+9y", "-1y", "@1970-01-01 00:10:00"):
        office.kill()
        with wrong_clock(monkeypatch, offset):
            office.start()
        old("sync", "--credentials", car, "--once")
        assert Credentials.load(car).at(clock.now()) and office.problems() == {"clock"}
        current = Credentials.load(fleet.folder / "liar").at(clock.now()).certificate.pseudonym
        assert current in stolen & listed(fleet, "a")


def test_a_new_car_joins_renews_and_reports_at_an_old_service(fleet, before, monkeypatch):
    folder, port, service = before
    url, car = f"https://127.0.0.1:{port}", fleet.folder / "a"
    for name in ("a", "liar"):
        command = ("join", url, old("pki", "invite", folder, name).strip())
        for _ in range(2):
            assert obud(*command, "--out", fleet.folder / name).returncode == 0
    end = Credentials.load(car).not_after
    sync = fleet.spawn("sync", "sync", "--credentials", car, "--every", 0.3)
    report(fleet, "a", "liar")
    until(lambda: listed(fleet, "a"))
    service.kill()
    service = old_service(fleet, folder, port, 4)
    until(lambda: Credentials.load(car).not_after > end)
    end = Credentials.load(car).not_after
    service.kill()
    with wrong_clock(monkeypatch, "+30d"):
        old_service(fleet, folder, port, 3)
    await_log(sync, "30 days ahead")
    held = until(lambda: (held := Credentials.load(car)).not_after > end and held)
    assert held.at(clock.now()) and held.until(clock.now()) == end

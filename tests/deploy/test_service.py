import re
import socket
import subprocess

import pytest

from obud.settings import sources
from tests.support.live import ROOT, tool

UNIT = ROOT / "deploy/obud.service"


def analyze(unit, *arguments):
    command = [tool("systemd-analyze"), *arguments, str(unit).replace("@", "@wlan0")]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("unit", sorted(UNIT.parent.glob("*.service")), ids=lambda unit: unit.name)
def test_systemd_accepts_the_unit_and_rates_it_well(unit):
    verified = analyze(unit, "verify")
    assert verified.returncode == 0 and "obud" not in verified.stderr
    limit = 3 if "inject" in unit.name else 2.5  # That one starts as root.
    rating = analyze(unit, "security", "--offline=true").stdout
    assert float(re.search(r"exposure level for \S+: ([\d.]+)", rating)[1]) <= limit


def test_the_example_config_loads_and_writes_only_where_the_unit_allows():
    settings = sources.load({}, {}, ROOT / "deploy/obud.toml")
    unit = dict(re.findall(r"^(\w+)=(.*)$", UNIT.read_text(), re.M))
    assert str(settings.state) == f"/var/lib/{unit['StateDirectory']}"
    assert str(settings.control.parent) == f"/run/{unit['RuntimeDirectory']}"


def test_the_daemon_tells_systemd_that_it_is_ready_alive_and_stopping(fleet, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(fleet.folder / "notify"))
        manager.settimeout(20)
        monkeypatch.setenv("NOTIFY_SOCKET", manager.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "300000")
        daemon = fleet.vehicle("a")
        assert manager.recv(999) == b"READY=1" and daemon.control.exists()
        assert [manager.recv(999) for _ in range(3)] == [b"WATCHDOG=1\nSTATUS=0 neighbors"] * 3
        daemon.process.terminate()
        assert b"STOPPING=1" in (manager.recv(999) for _ in range(50))


def test_the_daemon_imports_nothing_of_the_labs(fleet, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    daemon = fleet.vehicle("a")
    daemon.connect().close()
    imported = set(re.findall(r"\| +([\w.]+)$", daemon.log.read_text(), re.M))
    assert "uvloop" in imported
    assert not imported & {
        "obud.lab",
        "obud.tools",
        "obud.fleet",
        "obud.authority",
        "cryptography",
        "matplotlib",
        "numpy",
        "dask",
        "distributed",
        "dpkt",
        "duckdb",
        "isal",
    }

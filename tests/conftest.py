import ctypes
import os
import signal
import socket
import subprocess
import time
from itertools import count

import pytest
from hypothesis import HealthCheck, settings

from obud.lab.rig import Rig
from obud.settings.table import Channel
from tests.support.desk import Desk
from tests.support.live import free_port, tool

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure():
    """Each parallel worker gets a loopback of its own, so that captures hold only its traffic."""
    new_network = 0x40000000
    if "PYTEST_XDIST_WORKER" in os.environ and not ctypes.CDLL(None).unshare(new_network):
        subprocess.run([tool("ip"), "link", "set", "lo", "up"], check=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure shows how each process's log ends, since the logs go with the fleet."""
    report = yield
    if report.failed and call.when == "call":
        for fleet in item.funcargs.values():
            for log in sorted(fleet.folder.glob("*.log")) if isinstance(fleet, Rig) else ():
                lines = log.read_text(errors="replace").splitlines()[-8:]
                report.sections.append((log.name, "\n".join(line[:300] for line in lines)))
    return report


@pytest.fixture(scope="session", autouse=True)
def children_heed_ctrl_c():
    """A shell's background job ignores it. Children inherit that, but not a handler."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)


@pytest.fixture(scope="session", autouse=True)
def arrival_stamps():
    """Linux switches them for the whole host, a moment after the first socket that wants them opens
    and the last one closes. This one keeps them on from one test to the next."""
    so_timestamp = 29
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, so_timestamp, 1)
        yield


@pytest.fixture
def no_proxy(monkeypatch):
    """Whatever the user's shell has set."""
    for name in [each for each in os.environ if each.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def fleet(no_proxy):
    """No change of pseudonym falls into a test. Yet they are short-lived, since a daemon begins
    by computing one's whole key chain."""
    now = time.time()
    lifetime_s = next(each for each in count(900) if each - now % each > 600)
    with Rig(Channel(port=free_port()), lifetime_s=lifetime_s) as fleet:
        yield fleet


@pytest.fixture
def desk(tmp_path, monkeypatch):
    return Desk(tmp_path, monkeypatch)


@pytest.fixture
def browser():
    from selenium import webdriver  # Some environments run only the other tests here.

    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=1200,800"):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(tool("chromedriver"))) as driver:
        yield driver

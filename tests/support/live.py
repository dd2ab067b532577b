"""Real processes and sockets, for the daemon's tests."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[2]
OBUD = [sys.executable, "-m", "obud"]


def obud(*arguments, env=None, timeout=120, **options):
    command = [*OBUD, *map(str, arguments)]
    env = {**os.environ, **(env or {})}
    return subprocess.run(
        command, capture_output=True, text=True, timeout=timeout, env=env, **options
    )


def assert_refused(result, status, *words):
    """One line on stderr that holds `words`, and no traceback."""
    assert result.returncode == status, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


def tool(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    require(path, f"{name} is not installed; .ci/run lists the Debian packages that tests need")
    return path


def require(condition, lack):
    """What this machine lacks skips a test for a user, and fails it in CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(lack)


def free_port():
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


def two_free_ports():
    """The first of them. They lie below the kernel's own choices, which could take the second."""
    for first in range(20_000, 30_000, 2):
        with socket.socket() as a, socket.socket() as b:
            try:
                a.bind(("127.0.0.1", first))
                b.bind(("127.0.0.1", first + 1))
            except OSError:
                continue
            return first
    raise OSError("no two ports in a row are free")


def until(condition, seconds=20):
    """The first true value of `condition`. The limit is patience, not a target."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


def status(member):
    with member.connect() as connection:
        return connection.request("status")


def logs(member):
    return [json.loads(line) for line in member.log.read_text().split("\n")[:-1]]


def await_log(member, words, times=1):
    """A thread writes the log, so a line may come later than what it tells of."""
    until(lambda: sum(words in line["event"] for line in logs(member)) >= times)


def get(port, path, headers=None):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", headers=headers or {})
    try:
        with opener.open(request, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def scrape(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return [sample for family in families for sample in family.samples]


def total(samples, name, **labels):
    matching = [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]
    assert matching, f"no metric {name} {labels}"
    return sum(matching)


class Recorder:
    """Collects a daemon's events in the background."""

    def __init__(self, member):
        self.events = []
        member.follow(self.events.append, sent=True)

    def of(self, kind):
        return [event for event in self.events[:] if event["event"] == kind]

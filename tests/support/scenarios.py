"""Small scenarios, and ways to run them."""

import json
import subprocess
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.live import OBUD, free_port, get, obud, until

TWO_GROUPS = """
[[group]]
name = "ours"
count = 2
policy = "triage"

[[group]]
name = "theirs"
policy = "paper"
"""
CALM_AND_FLOOD = """
[[phase]]
name = "calm"
seconds = 3

[[phase]]
name = "flood"
seconds = 3
attackers = 2
attack = "random"
rate = 250
"""
CALM = '[[phase]]\nname = "calm"\nseconds = {}\n'


def scenario(folder, traffic="neighbors = 8", groups=TWO_GROUPS, phases=CALM_AND_FLOOD, radio=""):
    file = folder / "small.toml"
    file.write_text(f"seed = 3\n[traffic]\n{traffic}\n[radio]\n{radio}\n{groups}\n{phases}")
    return file


def lab(file, *flags, **options):
    """The outcome, with its results by group and phase."""
    done = obud("lab", file, "--json", "--out", file.parent / "out", *flags, **options)
    assert done.returncode == 0, done.stderr
    outcome = json.loads(done.stdout)
    return outcome | {(each["group"], each["phase"]): each for each in outcome["results"]}


def descendants(pid):
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [*children, *(each for child in children for each in descendants(child))]


def is_running(pid):
    with suppress(OSError):
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())
    return False


class Console:
    def __init__(self, port, process=None):
        self.port, self.process = port, process

    def ask(self, path):
        with suppress(OSError):
            code, body = get(self.port, path)
            assert code == 200, body
            return json.loads(body)

    def post(self, path, terms, **headers):
        headers = {"Content-Type": "application/json", **headers}
        body = terms if isinstance(terms, bytes) else json.dumps(terms).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", body, headers)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as got:
                return got.status, got.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def knows(self, name):
        """By name, the rows of those that a car knows."""
        [car] = [each for each in self.ask("/state")["cars"] if each["name"] == name]
        others = self.ask(f"/car/{car['number']}")["others"]
        return {each["name"]: each["known"] for each in others if each["known"]}


@contextmanager
def running(file, *flags, **options):
    """A lab in the background, once its console answers."""
    port, out = free_port(), file.parent / "out"
    command = [*OBUD, "lab", file, "--out", out, "--console", f"127.0.0.1:{port}", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, **options) as process:
        try:
            console = Console(port, process)
            until(lambda: process.poll() is not None or console.ask("/state"), 90)
            assert process.poll() is None, process.stderr.read()
            yield console
        finally:
            process.terminate()

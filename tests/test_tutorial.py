"""The tutorial, typed into a shell in a fresh clone. Its output may differ in the numbers."""

import os
import re
import signal
import subprocess

import pytest

from obud import __version__
from tests.support.live import ROOT, until

pytestmark = pytest.mark.slow
DONE = "the command has ended with"


def steps(text):
    """Each command, and the lines below it."""
    for block in re.findall(r"```console\n(.*?)```", text, re.S):
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            command, *shown = step.splitlines()
            yield command, shown


def shape(line):
    """Without its numbers, its pseudonyms, and the parts of a sum."""
    line = re.sub(r"(?<=\d) \(.*?\)", " (...)", re.sub(r"\b[0-9a-f]{8,}\b", "0", line))
    return re.sub(r"─+", "─", re.sub(r"\d[\d,.]*", "0", line)).replace("*", "").split()


def fits(output, shown):
    """A line of dots allows for more lines than those shown."""
    got = [shape(line) for line in output.splitlines()]
    expected = [shape(line) for line in shown if line != "..."]
    return ([line for line in got if line in expected] if "..." in shown else got) == expected


class Terminal:
    """One shell, whose jobs all write to one file."""

    def __init__(self, file, command, **options):
        self.file, self.read, self.out = file, 0, file.open("a")
        pipes = {"stdin": subprocess.PIPE, "stdout": self.out, "stderr": self.out}
        self.shell = subprocess.Popen(command, text=True, process_group=0, **pipes, **options)

    def close(self):
        os.killpg(self.shell.pid, signal.SIGKILL)
        self.shell.communicate()
        self.out.close()

    def _new(self):
        return self.file.read_text()[self.read :]

    def run(self, command, shown=()):
        """Its exit status and output. A job's output may come after its command has ended."""
        print(f'{command}\necho "{DONE} $?"', file=self.shell.stdin, flush=True)
        end = until(lambda: re.search(rf"{DONE} (\d+)\n", self._new()), 600)
        until(lambda: not command.endswith("&") or self._new().count("\n") > len(shown), 120)
        output = self._new()
        self.read += len(output)
        return int(end[1]), output.replace(end[0], "")

    def follow(self, command, shown):
        """A reader asks for the status again, until the daemon is up and the flood has shown."""
        reasons = re.findall("bad_certificate|expired", " ".join(shown))

        def attempt():
            code, output = self.run(command, shown)
            print("$", command, output, sep="\n")
            as_shown = code == 0 and fits(output, shown) and all(it in output for it in reasons)
            assert as_shown or command.startswith("obud status"), output
            return as_shown and [output]

        return until(attempt, 60)[0]


def test_the_tutorial_runs_word_for_word(tmp_path, request):
    subprocess.run(["git", "clone", "--quiet", ROOT, clone := tmp_path / "obud"], check=True)
    install, rest = (clone / "docs/tutorial.md").read_text().split("\n## 2. ")

    # Only the install may reach the network. The rest goes on in a namespace, where that ended.
    online = Terminal(tmp_path / "online", ["bash"], cwd=clone)
    request.addfinalizer(online.close)
    said = "".join(online.follow(*step) for step in steps(install))
    assert f"version {__version__} " in said and f"version {__version__} " in install
    folder, path = online.run('pwd; echo "$PATH"')[1].splitlines()
    isolated = ["sh", clone / "tests/scripts/isolated", "bash"]
    shell = Terminal(tmp_path / "isolated", isolated, cwd=folder, env=os.environ | {"PATH": path})
    request.addfinalizer(shell.close)
    said = "".join(shell.follow(*step) for step in steps(rest))

    # What the text says of those numbers.
    assert len(re.findall(r"^neighbors: +[12]$", said, re.M)) == 2  # 2 as a pseudonym changes.
    assert said.count("BRAKING") == 1 and "alerts:      1 accepted" in said
    rows = re.findall(r"^(\S+) +flood .*%\S* +([\d,.]+) ms.* (\d+)\W*$", said, re.M)
    slowest_last = sorted(rows, key=lambda row: float(row[1].replace(",", "")))
    assert [(name, forged) for name, _, forged in slowest_last] == [
        (name, "0") for name in ("triage", "paper", "verify-all")
    ]
    result = clone / "tutorial/result"
    assert (result / "index.html").read_text().count("<svg") >= len([*result.glob("*.svg")]) == 5
    shell.run("jobs")  # It reports those that have ended, as a prompt would have.
    assert (result / "wait.svg").exists() and shell.run("jobs") == (0, "")
    status = subprocess.run(["git", "status", "--short"], cwd=clone, capture_output=True)
    assert status.stdout == b""

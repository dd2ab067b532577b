"""A stop can come at any instruction, even where the standard library is not ready for one."""

import subprocess
import sys

COMMAND = """
import signal, threading, click
from obud.cli import main

def release(condition):
    condition._lock.release()
    {}

threading.Condition._release_save = release
main.obud.get_command = lambda *_: click.Command("wait", callback=threading.Event().wait)
main.main()
"""


def waiting_command(midway):
    command = [sys.executable, "-c", COMMAND.format(midway), "wait"]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_a_stop_inside_a_threads_wait_is_an_ordinary_stop():
    result = waiting_command("signal.raise_signal(signal.SIGTERM)")
    assert (result.returncode, result.stderr) == (130, "")


def test_the_same_error_without_a_stop_is_not_hidden():
    result = waiting_command("raise ValueError")
    assert result.returncode == 1 and "release unlocked lock" in result.stderr

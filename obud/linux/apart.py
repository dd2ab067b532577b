"""Calls a function in a new process, which imports all anew and hands its memory back."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar, cast

from obud.base.errors import ObudError, cause_of
from obud.linux.process import die_with_parent

T = TypeVar("T")


def call_apart(work: str, function: Callable[[], T], less: str, quiet: bool = False) -> T:
    """Call `function` in a process of its own, and wait for its result or its ObudError.

    Other failures get a message, in which `work` says what the function does, and `less` how it
    could take less memory.
    """
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps(function),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except OSError as error:
        raise ObudError(f"cannot start a process to {work}: {cause_of(error)}") from error
    if child.returncode:
        advice = f"if memory ran out, {less}"
        raise ObudError(f"the process to {work} ended with status {child.returncode}; {advice}")
    if isinstance(outcome := pickle.loads(child.stdout), ObudError):
        raise outcome
    return cast(T, outcome)


def _answer() -> None:
    die_with_parent()
    with open(os.dup(1), "wb") as parent:
        os.dup2(2, 1)  # The function may print.
        try:
            outcome = pickle.load(sys.stdin.buffer)()
        except ObudError as error:
            outcome = error
        pickle.dump(outcome, parent)


if __name__ == "__main__":
    _answer()

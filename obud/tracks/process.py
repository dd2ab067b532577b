"""Reads a track in a process of its own, for a daemon that is on the air.

In a thread, a large file would hold Python's lock for long enough to cost beacons, and the memory
that it took would stay with the daemon.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

from obud.base.errors import ObudError, cause_of
from obud.base.text import Note
from obud.tracks.reader import read_track
from obud.tracks.track import Track


def read_apart(path: Path, note: Note, used: Note) -> Track:
    """As `read_track`. It blocks, so call it off the loop."""
    command = [sys.executable, "-P", "-m", __name__, str(path)]
    this_obud = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        reader = subprocess.run(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=this_obud
        )
    except OSError as error:
        raise ObudError(f"cannot start a process to read {path}: {cause_of(error)}") from error
    if reader.returncode:
        raise ObudError(
            f"the process that read {path} ended with status {reader.returncode}; "
            "if memory ran out, split the file"
        )
    answer: tuple[Track | ObudError, list[str], list[str]] = pickle.loads(reader.stdout)
    outcome, notes, columns = answer
    if isinstance(outcome, ObudError):
        raise outcome
    for each in notes:
        note(each)
    used(*columns)
    return outcome


def _answer(path: Path) -> bytes:
    notes, columns = list[str](), list[str]()
    try:
        return pickle.dumps((Track(read_track(path, notes.append, columns.append)), notes, columns))
    except ObudError as error:
        return pickle.dumps((error, notes, columns))


if __name__ == "__main__":
    sys.stdout.buffer.write(_answer(Path(sys.argv[1])))

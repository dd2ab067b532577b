"""Small records, written by hand, and reports on them."""

import gzip
import json
import os
from collections import defaultdict
from pathlib import Path
from random import Random

from obud.api.messages import line_of
from obud.lab import ORIGIN
from obud.lab.bench.trial import START_S
from obud.pki.record_folder import files_in
from obud.protocol.wire.status import displaced
from tests.support.live import ROOT, obud

SAMPLE = ROOT / "tests/tools/record-version-1"
"""Two cars of the demo. Later versions must go on reading it."""
NO_DROPS = dict.fromkeys(("own", "simulated_loss", "out_of_range", "revoked"), 0)


def place(north_m):
    lat, lon = (None, None) if north_m is None else displaced(ORIGIN, 0, north_m)
    return {"lat": lat, "lon": lon, "speed_mps": 0, "heading_deg": 0, "accuracy_m": None}


def seconds(first, last, north_m=0, **more):
    """A status for each of these seconds, counted from START_S."""
    counts = {"received": 0, "accepted": {}, "dropped": NO_DROPS, "queued": {}, "waited_s": 0}
    about = {"event": "status", "problems": {}, "policy": "triage", **counts, **place(north_m)}
    return [about | {"time": START_S + each} | more for each in range(first, last + 1)]


def sent(pseudonym, first, last, north_m=0):
    about = {"event": "sent", "pseudonym": pseudonym, **place(north_m)}
    return [about | {"time": START_S + 0.03 + slot / 10} for slot in range(10 * first, 10 * last)]


def heard(beacons, **more):
    about = {"event": "beacon", "by": "signature", "wait_ms": 4.0, "urgent": False}
    return [each | about | more for each in beacons]


def write(folder, vehicle, *events, in_order=True):
    """As a recorder does: a file for each minute, and a member for each second."""
    events = [each for part in events for each in part]
    events = sorted(events, key=lambda each: each["time"]) if in_order else events
    files, member, number, since = defaultdict(list), [], 0, None
    for event in events:
        if not files[number] and not member:
            about = {"obud": "record", "version": 1, "vehicle": vehicle, "continues": number > 0}
            member.append(about | {"time": since or event["time"]})
        member.append(event)
        if event["event"] == "status" or event is events[-1]:
            files[number].append(gzip.compress(b"".join(map(line_of, member)), mtime=0))
            member, number, since = [], number + (len(files[number]) == 60), event.get("time")
    Path(folder).mkdir(parents=True)
    for number, members in files.items():
        (folder / f"{number + 1:06}-0.jsonl.gz").write_bytes(b"".join(members))
    return folder


def by_pair(found):
    return found | {"pairs": {(p["sender"], p["receiver"]): p for p in found["pairs"]}}


def report(*arguments):
    result = obud("report", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return by_pair(json.loads(result.stdout))


def drives(folder, count, size=5000, seed=0):
    """Files with a record's names, which were finished long ago."""
    folder.mkdir(exist_ok=True)
    random = Random(seed)
    for number in range(count):
        (path := folder / f"{number + 1:06}-0.jsonl.gz").write_bytes(random.randbytes(size))
        os.utime(path, (1, 1))
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in files_in(folder)}

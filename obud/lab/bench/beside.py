"""Our daemon's CPU time over another obud's, such as a release's.

Both hear the same traffic on one processor, so that a machine's changing speed hits them alike.
"""

import os
from collections.abc import Callable
from pathlib import Path

from obud.lab.bench.convoy import Convoy
from obud.lab.bench.daemon import WARM_UP_S, Bench, accepted_by, start_flood
from obud.lab.fleet import Fleet, Member
from obud.lab.flood import transmitter
from obud.settings.table import Channel


def _spent(daemon: Member) -> tuple[float, int]:
    with daemon.connect() as control:
        return daemon.cpu_s(), control.request("status")["received"]


def cost_ratio(bench: Bench, policy: str, other: Path, progress: Callable[[float], None]) -> float:
    """For each datagram that they read."""
    channel, released = Channel(port=bench.port), ("--verify-ms", bench.verify_ms)
    with Fleet(channel, hours=bench.seconds / 3600 + 1.1) as fleet, transmitter(channel) as out:
        convoy = Convoy(fleet, bench.neighbors, bench.braking, bench.hints, bench.forecasts, out)
        daemons = (
            fleet.vehicle("ours", "--policy", policy, *bench.flags),
            fleet.vehicle("other", "--policy", policy, *released, program=other),
        )
        for daemon in daemons:
            accepted_by(daemon)  # Telling an application is part of the cost.
            os.sched_setaffinity(daemon.process.pid, [max(os.sched_getaffinity(0))])
        start_flood(fleet, bench, WARM_UP_S + bench.seconds)
        for elapsed_s in convoy.drive(WARM_UP_S):
            progress(elapsed_s)
        before = list(map(_spent, daemons))
        for elapsed_s in convoy.drive(bench.seconds):
            progress(WARM_UP_S + elapsed_s)
        after = list(map(_spent, daemons))
    ours, theirs = ((b[0] - a[0]) / (b[1] - a[1]) for a, b in zip(before, after, strict=True))
    return round(ours / theirs, 3)

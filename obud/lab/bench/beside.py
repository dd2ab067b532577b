"""Our daemon's CPU time over another obud's, such as a release's.

Both hear the same traffic on one processor, so that a machine's changing speed hits them alike.
"""

import os
from pathlib import Path

from obud.lab.bench.convoy import accepted_by, staged
from obud.lab.bench.plan import WARM_UP_S, Bench, Progress
from obud.lab.rig import Child


def _spent(daemon: Child) -> tuple[float, int]:
    with daemon.connect() as control:
        return daemon.cpu_s(), control.status()["received"]


def cost_ratio(bench: Bench, policy: str, other: Path, progress: Progress) -> float:
    """Our daemon's CPU for a datagram, divided by the other's."""
    released = "--verify-ms", bench.verify_ms
    with staged(bench, progress) as (rig, convoy):
        daemons = (
            rig.vehicle("ours", "--policy", policy, *bench.flags),
            rig.vehicle("other", "--policy", policy, *released, program=other),
        )
        for daemon in daemons:
            accepted_by(daemon)  # Telling an application is part of the cost.
            os.sched_setaffinity(daemon.process.pid, [max(os.sched_getaffinity(0))])
        bench.start_flood(rig, WARM_UP_S + bench.seconds)
        convoy.drive(WARM_UP_S)
        before = list(map(_spent, daemons))
        convoy.drive(bench.seconds)
        after = list(map(_spent, daemons))
    ours, theirs = ((b[0] - a[0]) / (b[1] - a[1]) for a, b in zip(before, after, strict=True))
    return round(ours / theirs, 3)

"""Times `obud sim` in several environments: speed.py ENV... -- ARGUMENT...

They share one processor at the same time, so that a machine's changing speed hits all alike.
"""

import os
import subprocess
import sys

os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
split, first_s = sys.argv.index("--"), None
runs = {
    env: subprocess.Popen(
        [f"{env}/bin/obud", "sim", *sys.argv[split + 1 :]],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    for env in sys.argv[1:split]
}
for env, run in runs.items():
    _, status, usage = os.wait4(run.pid, 0)
    if status:
        sys.exit(f"obud sim failed in {env}")
    took_s = usage.ru_utime + usage.ru_stime
    first_s = first_s or took_s
    print(f"{env:<16} {took_s:6.1f} s of CPU, {first_s / took_s:.2f} times as fast")

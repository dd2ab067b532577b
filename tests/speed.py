"""Times `obud sim` in several environments, one after another: speed.py ENV... -- ARGUMENT..."""

import resource
import subprocess
import sys


def cpu_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


split, first_s = sys.argv.index("--"), None
for environment in sys.argv[1:split]:
    before, command = cpu_s(), [f"{environment}/bin/obud", "sim", *sys.argv[split + 1 :]]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    took_s = cpu_s() - before
    first_s = first_s or took_s
    print(f"{environment:<16} {took_s:6.1f} s of CPU, {first_s / took_s:.2f} times as fast")

"""A report on a made-up trial of 22 units at two hours a day: `make trial-bench ARGS=DAYS`.

The records stay in build/trial-DAYS, and are used again. Ninety days take 18 GB.
"""

import resource
import subprocess
import sys

from obud.cli.progress import progress_bar
from obud.lab.bench.trial import MadeUpTrial
from tests.support.live import OBUD, ROOT

UNITS = 22

if __name__ == "__main__":
    days = int(sys.argv[1]) if sys.argv[1:] else 90
    folder = ROOT / f"build/trial-{days}"
    if not (done := folder / "done").exists():
        with progress_bar("Days made up", days, in_logs=True) as tell:
            MadeUpTrial(UNITS, days, 7200).write(folder / "records", tell)
        done.touch()
    subprocess.run([*OBUD, "report", folder / "records", "--out", folder / "report"], check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{used.ru_utime + used.ru_stime:.0f} s of CPU, {used.ru_maxrss >> 10} MiB resident")
    pairs = len((folder / "report/pairs.csv").read_text().splitlines()) - 1
    assert pairs == UNITS * (UNITS - 1), "some pseudonyms were not traced to their units"

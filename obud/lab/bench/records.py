"""What a recorder costs beside a live daemon, and what a report costs as the records grow."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import fmean

from obud.base.errors import ObudError
from obud.lab.bench.convoy import staged
from obud.lab.bench.plan import WARM_UP_S, Bench, Progress
from obud.lab.bench.trial import MadeUpTrial
from obud.lab.rig import Child, Rig, own_obud
from obud.lab.tally import Result
from obud.pki.record_folder import files_in
from obud.settings.table import Channel

CARS, CROWDED_M = 20, 10
_HAS_ENDED = os.WEXITED | os.WNOHANG | os.WNOWAIT


def _report(rig: Rig, folders: list[Path], program: Path | None = None) -> Child:
    name = f"report-{len(rig.children)}"
    command = [program] if program else own_obud()
    return rig.start(name, *command, "report", *folders, "--out", rig.folder / name)


def _cost(report: Child) -> tuple[float, float]:
    """A report's seconds of CPU, and its peak in MiB, including its files in memory."""
    peak_mib, pid = 0.0, report.process.pid
    while not os.waitid(os.P_PID, pid, _HAS_ENDED):
        with suppress(OSError):
            held = (
                each for each in Path(f"/proc/{pid}/fd").iterdir() if "memfd" in os.readlink(each)
            )
            peak_mib = max(peak_mib, sum(each.stat().st_size for each in held) / 2**20)
        time.sleep(0.1)
    _, failed, usage = os.wait4(pid, 0)
    report.process.returncode = failed
    if failed:
        raise ObudError(f"the report failed: {report.log.read_text()[-200:]}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024 + peak_mib


def _beside(rig: Rig, long: Child, folders: list[Path]) -> tuple[float, float, float]:
    """The mean CPU of our reports on these folders, and then the cost of the long one.

    They are repeated while it runs, so that a machine's changing speed hits both alike.
    """
    with ThreadPoolExecutor(1) as thread:
        cost, short_s = thread.submit(_cost, long), list[float]()
        while not (short_s and cost.done()):
            short_s.append(_cost(_report(rig, folders))[0])
        return fmean(short_s), *cost.result()


def _report_costs(rig: Rig, seconds: int, other: Path | None) -> Result:
    """Measure reports on cars that all hear each other."""
    small, large = (
        MadeUpTrial(CARS, 1, each, CROWDED_M).write(rig.folder / f"records-{each}")
        for each in (seconds // 10, seconds)
    )
    small_s, large_s, peak_mib = _beside(rig, _report(rig, large), small)
    found = {"report_cpu_s": round(large_s, 1), "report_growth": round(large_s / small_s, 2)}
    if other:
        ours_s, others_s, _ = _beside(rig, _report(rig, large, other), large)
        found["cpu_over_other"] = round(ours_s / others_s, 3)
    return found | {"memory_peak_mib": round(peak_mib, 1)}


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in files_in(folder))


def measure(bench: Bench, report_s: int, other: Path | None, progress: Progress) -> Result:
    with staged(bench, progress) as (rig, convoy):
        daemon, folder = rig.vehicle("daemon", *bench.flags), rig.folder / "r"
        recorder = rig.recorder(daemon, folder)
        convoy.drive(WARM_UP_S)
        before = time.monotonic(), recorder.cpu_s(), _size(folder)
        convoy.drive(bench.seconds)
        after = time.monotonic(), recorder.cpu_s(), _size(folder)
        seconds, cpu_s, size = (b - a for a, b in zip(before, after, strict=True))
    with Rig(Channel()) as rig:
        return {
            "recorder_cores": round(cpu_s / seconds, 4),
            "record_mb_per_hour": round(size / seconds * 3600 / 1e6, 1),
            **_report_costs(rig, report_s, other),
        }

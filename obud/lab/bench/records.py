"""What a recorder costs beside a live daemon, and how a report's cost grows with the records."""

import gzip
import json
import os
import time
from pathlib import Path
from statistics import fmean

from obud.api.messages import StatusReply
from obud.base.errors import ObudError
from obud.lab import ORIGIN
from obud.lab.bench.convoy import staged
from obud.lab.bench.plan import WARM_UP_S, Bench, Progress
from obud.lab.rig import Child, Rig
from obud.lab.tally import Result
from obud.tools.records import files

CARS = 20
_START = 1_800_000_000
_HAS_ENDED = os.WEXITED | os.WNOHANG | os.WNOWAIT


def _made_up_second(car: int, second: int, status: StatusReply) -> str:
    lines = []
    for slot in range(10 * CARS):
        sender, at = slot % CARS, _START + second + slot / (10 * CARS)
        lines.append(
            f'{{"event": "{"sent" if sender == car else "beacon"}", '
            f'"pseudonym": "{sender:016x}{second // 300:016x}", "time": {at}, '
            f'"digest": "{slot:020x}", "by": "mac", "forecast": true, "wait_ms": {slot / 7:.2f}, '
            f'"urgent": false, "lat": {ORIGIN[0] + sender / 1e4:.7f}, "lon": {ORIGIN[1]}, '
            '"speed_mps": 0.0, "heading_deg": 0.0, "accuracy_m": null, "payload": null}'
        )
    here = {"time": _START + second + 1, "lat": ORIGIN[0] + car / 1e4, "lon": ORIGIN[1]}
    return "\n".join([*lines, json.dumps({"event": "status", **status, **here}), ""])


def _made_up(rig: Rig, seconds: int, status: StatusReply) -> list[Path]:
    """Records of cars that all hear each other."""
    folders = [rig.folder / f"{seconds}-{car}" for car in range(CARS)]
    for car, folder in enumerate(folders):
        folder.mkdir()
        for start in range(0, seconds, files.FILE_S):
            header = {"obud": "record", "version": files.VERSION, "vehicle": f"car-{car}"}
            text = json.dumps(header | {"time": _START + start, "continues": True}) + "\n"
            span = range(start, min(start + files.FILE_S, seconds))
            text += "".join(_made_up_second(car, second, status) for second in span)
            (folder / f"{start + 1:06}-0.jsonl.gz").write_bytes(gzip.compress(text.encode(), 1))
    return folders


def _report(rig: Rig, folders: list[Path]) -> Child:
    name = f"report-{folders[0].name}"
    return rig.spawn(name, "report", *folders, "--out", rig.folder / name)


def _report_costs(rig: Rig, small: list[Path], large: list[Path]) -> tuple[float, float, float]:
    """The seconds of CPU for each, and the large one's peak in MiB.

    The small one is repeated beside it, so that a machine's changing speed hits both alike.
    """
    long, small_s = _report(rig, large), list[float]()
    while not small_s or not os.waitid(os.P_PID, long.process.pid, _HAS_ENDED):
        small_s.append(_cost(_report(rig, small))[0])
    return fmean(small_s), *_cost(long)


def _cost(report: Child) -> tuple[float, float]:
    _, failed, usage = os.wait4(report.process.pid, 0)
    report.process.returncode = failed
    if failed:
        raise ObudError(f"the report failed: {report.log.read_text()[-200:]}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in files.files_in(folder))


def measure(bench: Bench, report_s: int, progress: Progress) -> Result:
    with staged(bench, progress) as (rig, convoy):
        daemon, folder = rig.vehicle("daemon", *bench.flags), rig.folder / "r"
        with daemon.connect() as control:
            status = control.status()
        recorder = rig.recorder(daemon, folder)
        convoy.drive(WARM_UP_S)
        before = time.monotonic(), recorder.cpu_s(), _size(folder)
        convoy.drive(bench.seconds)
        after = time.monotonic(), recorder.cpu_s(), _size(folder)
        seconds, cpu_s, size = (b - a for a, b in zip(before, after, strict=True))
        small, large = (_made_up(rig, each, status) for each in (report_s // 10, report_s))
        small_s, large_s, peak_mib = _report_costs(rig, small, large)
    return {
        "recorder_cores": round(cpu_s / seconds, 4),
        "record_mb_per_hour": round(size / seconds * 3600 / 1e6, 1),
        "report_cpu_s": round(large_s, 1),
        "report_growth": round(large_s / small_s, 2),
        "memory_peak_mib": round(peak_mib, 1),
    }

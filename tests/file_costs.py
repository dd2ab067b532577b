"""What files cost: readers at ten times the usual size, and a daemon beside each costly file."""

import gc
import signal
import time
import tracemalloc
from datetime import UTC, datetime, timedelta
from functools import partial

from nacl.signing import SigningKey

from obud.lab.rig import Rig
from obud.lab.sim import fcd
from obud.pki.revocation import RevocationList
from obud.settings.table import Channel
from obud.tracks.reader import read_track
from tests.support.gps import nmea
from tests.support.live import Recorder, free_port, status, until
from tests.test_limits import COSTLY

USUAL = 18_000
"""Points in a drive of half an hour at 10 Hz. Other files have as many entries."""
AUTHORITY = SigningKey(bytes(32))


def drive(count):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    return [(start + timedelta(seconds=n / 10), 40 + n * 18e-6) for n in range(count)]


def as_csv(count):
    rows = (f"{at.isoformat()},{lat:.7f},19.04,20\n" for at, lat in drive(count))
    return ("time,lat,lon,speed_mps\n" + "".join(rows)).encode()


def as_gpx(count):
    points = (
        f'<trkpt lat="{lat:.7f}" lon="19.04"><time>{at.isoformat()}</time></trkpt>\n'
        for at, lat in drive(count)
    )
    return f"<gpx><trk><trkseg>{''.join(points)}</trkseg></trk></gpx>".encode()


def as_nmea(count):
    return nmea((lat, 19.04, 2.0, 0.1) for _, lat in drive(count)).encode()


def as_trace(count):
    car = '<vehicle id="{}" x="{}" y="500" speed="20" angle="90"/>'.format
    cars = ("".join(car(n, 20 * s + 9 * n) for n in range(100)) for s in range(count // 100))
    steps = (f'<timestep time="{s}">{each}</timestep>' for s, each in enumerate(cars))
    return f"<fcd-export>{''.join(steps)}</fcd-export>".encode()


def as_list(count):
    pseudonyms = {n.to_bytes(16) for n in range(count)}
    return RevocationList.issue(AUTHORITY, 1, pseudonyms, 0).encode()


track = partial(read_track, note=print)
READERS = {
    "CSV": (as_csv, track),
    "GPX": (as_gpx, track),
    "NMEA": (as_nmea, track),
    "SUMO": (as_trace, partial(fcd.read, seconds=1e6, note=print)),
    "list": (
        as_list,
        lambda path: RevocationList.read(path, bytes(AUTHORITY.verify_key)).pseudonyms(),
    ),
}


def cpu_s(read, path, times):
    gc.collect()
    began = time.process_time()
    for _ in range(times):
        read(path)
    return time.process_time() - began


def peak(read, path):
    tracemalloc.start()
    read(path)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return most


def growth(folder):
    small, large = folder / "small", folder / "large"
    for name, (make, read) in READERS.items():
        small.write_bytes(make(USUAL))
        large.write_bytes(make(10 * USUAL))
        before, large_s, after = cpu_s(read, small, 5), cpu_s(read, large, 1), cpu_s(read, small, 5)
        print(
            f"{name:<8} {large.stat().st_size / small.stat().st_size:.1f} times the bytes take "
            f"{10 * large_s / (before + after):.1f} times the CPU ({large_s:.2f} s) and "
            f"{peak(read, large) / peak(read, small):.1f} times the memory"
        )


def lost(events):
    """Of one sender's beacons, between its first and its last. A new pseudonym has a new phase."""
    slots = {}
    for each in events:
        slots.setdefault(each["pseudonym"], []).append(each["time"])
    return sum(round((max(each) - min(each)) * 10) + 1 - len(each) for each in slots.values())


def beside_costly_files(fleet):
    fleet.vehicle("neighbor").await_keys()
    for name, (kind, make, _) in COSTLY.items():
        if kind == "trace":
            continue
        files = {each: fleet.folder / f"{name}.{each}" for each in ("track", "config", "list")}
        files["track"].write_bytes(as_csv(600))
        files["config"].touch()
        files["list"].write_bytes(fleet.authority.lists.path.read_bytes())
        flags = ("--track", files["track"], "--config", files["config"], "--crl", files["list"])
        car, costly = fleet.vehicle(name, *flags), make()
        car.await_keys()
        seen = Recorder(car)
        until(lambda: seen.of("beacon") and seen.of("sent"))  # noqa: B023
        files[kind].write_bytes(costly)
        car.process.send_signal(signal.SIGHUP)
        until(lambda: {"reload", "revocation_list"} & set(status(car)["problems"]), 60)  # noqa: B023
        time.sleep(1)
        sent, heard = seen.of("sent"), seen.of("beacon")
        print(
            f"{name:<8} sent {len(sent)} and left out {lost(sent)}; accepted {len(heard)} and "
            f"missed {lost(heard)}; {car.memory_mib():.0f} MiB"
        )
        car.process.terminate()
        car.process.wait()


if __name__ == "__main__":
    with Rig(Channel(port=free_port())) as lab:
        beside_costly_files(lab)
        gc.disable()  # As in a daemon.
        growth(lab.folder)

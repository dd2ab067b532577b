"""From a car's sensors to `obud warn` in another, with real daemons and gpsd: `make pedal-bench`.

Made-up stops give the delay. Recorded drives give the false alarms and the missed stops.
"""

import argparse
import csv
import heapq
import json
import multiprocessing
import subprocess
import threading
import time
from bisect import bisect
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import accumulate, cycle, pairwise
from operator import itemgetter
from pathlib import Path
from random import Random
from statistics import fmean, quantiles
from typing import NamedTuple

import can

from obud.daemon.position.dbc import SpeedSignal
from obud.lab import ORIGIN
from obud.lab.bench.convoy import accepted_by, staged
from obud.lab.bench.emergencies import LOSS, RANGE_M
from obud.lab.bench.plan import Bench
from obud.protocol.wire.status import displaced
from tests.support.can import Bus, speed_frame
from tests.support.gps import gpsd_line, rmc
from tests.support.live import OBUD, free_port

BRAKING_MPS2, RECOVERY_MPS2, CRUISE_MPS = 6, 2, 25
GPS_NOISE_MPS, CAN_NOISE_MPS = 0.05, 0.03
SETTLING_S = 8
STEPS_HZ = 100
WINDOW_S = 0.5
"""A recorded drive's braking is its mean over this long."""
LET_UP_S = 1
"""Braking that lets up for less is one stop."""


class Source(NamedTuple):
    """One sending car. Times are seconds from the start."""

    name: str
    fixes: list
    """Time, latitude, longitude, speed and heading."""
    speeds: list
    """On its CAN bus: time and speed."""
    stops: list
    """The start and end of each stop that must be warned of."""
    excuses: list
    """The same, for each that may be."""


def read_log(log, dbc, name):
    signal = SpeedSignal(dbc, *name.split("."))
    frames = [each for each in can.LogReader(log) if each.arbitration_id == signal.frame_id]
    return [(f.timestamp - frames[0].timestamp, signal.speed_mps(bytes(f.data))) for f in frames]


def to_and_fro(speeds, seconds):
    steps = [(t - before, speed) for (before, _), (t, speed) in pairwise(speeds)]
    now = 0
    for gap_s, speed in cycle(steps + steps[::-1]):
        if (now := now + gap_s) > seconds:
            return
        yield now, speed


def made_up(name, hz, braking_s, cruise, seconds, rng):
    """A car that stops again and again, at any phase. `cruise` is its speed on CAN otherwise."""
    stops, whole_s, now = [], braking_s * (1 + BRAKING_MPS2 / RECOVERY_MPS2), SETTLING_S
    while (now := now + rng.uniform(1.2, 2.2)) + whole_s < seconds:
        stops.append((now, now + braking_s))
        now += whole_s

    def lost_mps(t):
        begun = bisect(stops, (t,))
        since_s = t - stops[begun - 1][0] if begun else 0
        return max(min(BRAKING_MPS2 * since_s, RECOVERY_MPS2 * (whole_s - since_s)), 0)

    def speed(t):
        usual = cruise[max(bisect(cruise, (t,)) - 1, 0)][1] if cruise else CRUISE_MPS
        return max(usual - lost_mps(t) + rng.gauss(0, GPS_NOISE_MPS), 0)

    times = [n / STEPS_HZ for n in range(int(seconds * STEPS_HZ))]
    way = zip(times, accumulate(speed(t) / STEPS_HZ for t in times), strict=True)
    fixes = [
        (t, *displaced(ORIGIN, 0, north_m), speed(t), 0.01)
        for t, north_m in list(way)[:: STEPS_HZ // hz]
    ]
    return Source(name, fixes, [(t, max(v - lost_mps(t), 0)) for t, v in cruise], stops, stops)


def braking_over(fixes, mps2):
    spans = []
    for t, _, _, speed, _ in fixes:
        earlier = fixes[max(bisect(fixes, (t - WINDOW_S + 0.001,)) - 1, 0)]
        if t - earlier[0] > WINDOW_S / 2 and earlier[3] - speed > mps2 * (t - earlier[0]):
            goes_on = spans and earlier[0] < spans[-1][1] + LET_UP_S
            start = spans.pop()[0] if goes_on else earlier[0]
            spans.append((start, t))
    return spans


def recorded(file, speeds):
    """That drive at its own rate, at 1 Hz, and with its CAN log if there is one."""
    with file.open() as lines:
        names = "time", "lat", "lon", "speed", "heading"
        fixes = [tuple(float(row[name]) for name in names) for row in csv.DictReader(lines)]
    own = Source(file.stem, fixes, [], braking_over(fixes, 5), braking_over(fixes, 3))
    each_second = list({int(fix[0]): fix for fix in reversed(fixes)}.values())[::-1]
    yield own
    yield own._replace(name=f"{file.stem}, at 1 Hz", fixes=each_second)
    if speeds:
        yield own._replace(name=f"{file.stem}, with CAN", speeds=speeds)


def attach(source, rig, stack, began, *flags):
    """Starts its daemon. Returns that, and what its sensors write at which time."""
    (folder := rig.folder / f"sensors-{len(rig.children)}").mkdir()
    write = stack.enter_context(gpsd_line(folder, port := free_port()))
    bus = stack.enter_context(Bus(folder))
    flags += ("--gpsd", f"127.0.0.1:{port}", *(bus.flags if source.speeds else ()))

    def report(fix):
        t, lat, lon, speed, heading = fix
        moment = datetime.fromtimestamp(began() + t + 0.001, UTC)
        write(rmc(moment, (lat, lon, speed, heading or 0.01)).encode())

    fixes = [(fix[0], report, fix) for fix in source.fixes]
    frames = [(t, bus.send, speed_frame(speed)) for t, speed in source.speeds]
    return rig.vehicle(f"{folder.name}-car", *flags), sorted(fixes + frames, key=itemgetter(0))


def play(sources, deaf):
    """Returns each source's warnings by their times, and its accepted beacons.

    The warned car has no fix, so that it is warned of every stop. If the senders are `deaf`, many
    fit on one machine.
    """
    seconds = max(each.fixes[-1][0] for each in sources) + 2
    bench = Bench(1000 / (1 - LOSS), "random", seconds, 60, 4, free_port(), 0, 4)
    with staged(bench, lambda _: None) as (rig, convoy), ExitStack() as stack:
        convoy.spread(RANGE_M)
        traffic = multiprocessing.get_context("fork").Process(
            target=convoy.drive, args=(seconds + 60,)
        )
        traffic.start()
        stack.callback(traffic.kill)
        terms = rig, stack, lambda: began, "--loss", 1 if deaf else LOSS
        senders, writes = zip(*(attach(each, *terms) for each in sources), strict=True)
        for each in (*senders, receiver := rig.vehicle("receiver", "--loss", LOSS)):
            each.await_keys()
        bench.start_flood(rig, seconds)
        command = [*OBUD, "warn", "--json", "--control", receiver.control]
        warner = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        stack.callback(warner.kill)
        warner.stderr.readline()
        lines, names, events = [], {}, accepted_by(receiver)
        timed = ((time.time(), json.loads(line)) for line in warner.stdout)
        threading.Thread(target=lambda: [lines.append(each) for each in timed], daemon=True).start()
        controls = [stack.enter_context(each.connect()) for each in senders]
        began = int(time.time()) + 2

        def keep_up():
            while time.time() < began + seconds - 1:
                for source, control in zip(sources, controls, strict=True):
                    names[control.status()["pseudonym"]] = source.name
                time.sleep(0.5)

        (keeper := threading.Thread(target=keep_up)).start()
        for t, write, what in heapq.merge(*writes, key=itemgetter(0)):
            time.sleep(max(began + t - time.time(), 0))
            write(what)
        keeper.join()
        rig.check_alive()
    print(f"warnings of other cars: {sum(line['pseudonym'] not in names for _, line in lines)}")
    for source in sources:
        its = {pseudonym for pseudonym, name in names.items() if name == source.name}
        driving = began, began + source.fixes[-1][0]
        beacons = [
            e for e in events if e["pseudonym"] in its and driving[0] < e["time"] < driving[1]
        ]
        yield [at - began for at, line in lines if line["pseudonym"] in its], beacons


def judged(source, warnings, beacons, timed):
    def within(span):
        return [at for at in warnings if span[0] - (not timed) < at < span[1] + 1.5]

    delays = [(found[0] - span[0]) * 1000 for span in source.stops if (found := within(span))]
    false = set(warnings).difference(*map(within, source.excuses))
    arrival = Counter(each["forecast"] for each in beacons if not each.get("alert"))
    line = (
        f"{source.name}: {len(delays)} of {len(source.stops)} stops warned of, {len(warnings)} "
        f"warnings, {len(false)} false; {arrival[True] / arrival.total():.1%} accepted on arrival"
        f"; {sum(each['doubt'] is not None for each in beacons)} of {len(beacons)} doubted"
    )
    if timed:
        p95 = quantiles(delays, n=20, method="inclusive")[-1]
        line += f"; mean {fmean(delays):.0f} ms, 95th percentile {p95:.0f} ms"
    return line


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drives", nargs="*", type=Path, help="CSV: time,lat,lon,speed,heading")
    parser.add_argument(
        "--can", nargs=3, metavar=("LOG", "DBC", "MESSAGE.SIGNAL"), help="of the first"
    )
    parser.add_argument("--seconds", type=float, default=300, help="of made-up stops")
    given, rng = parser.parse_args(), Random()
    log = given.can and read_log(given.can[0], Path(given.can[1]), given.can[2])
    if drives := given.drives:
        sources = [
            each for file in drives for each in recorded(file, log if file is drives[0] else [])
        ]
    else:
        log = log or [(n / 40, CRUISE_MPS + rng.gauss(0, CAN_NOISE_MPS)) for n in range(2400)]
        sources = [
            made_up("CAN", 1, 0.6, list(to_and_fro(log, given.seconds)), given.seconds, rng),
            made_up("a 10 Hz receiver", 10, 0.8, [], given.seconds, rng),
            made_up("a 1 Hz receiver", 1, 2.2, [], given.seconds, rng),
        ]
    for source, heard in zip(sources, play(sources, deaf=bool(drives)), strict=True):
        print(judged(source, *heard, timed=not drives))


if __name__ == "__main__":
    main()

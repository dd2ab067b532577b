"""How well doubt tells liars from honest senders: `make doubt-bench`.

Liars and hard stops are simulated. Recorded drives go through a sender and a receiver.
"""

import argparse
import csv
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path

from obud.lab.attacks.motion import MOTION_LIARS
from obud.lab.sim.engine import Simulation
from obud.lab.sim.experiment import Experiment
from obud.protocol.wire.status import Status
from tests.pedal import read_log
from tests.support.driving import heard, on_the_air, thinned, warned_at

LOSS, SEEDS = 0.2, range(1, 6)
PLANS = {
    "convoy": Experiment(scenario="static", neighbors=10, attackers=4, seconds=20),
    "highway": Experiment(scenario="highway", neighbors=10, attackers=10, seconds=20),
}
TRACE = Experiment(scenario="trace", start=40, attackers=8, seconds=20)


def score(plan):
    return Simulation(plan).run()["doubt"]


def f1(scores):
    lies, caught, false = (
        sum(each[key] for each in scores) for key in ("lies", "lies_doubted", "honest_doubted")
    )
    return 2 * caught / (lies + caught + false)


def simulated(pool, plans):
    for (name, plan), gps in product(plans.items(), (10, 1)):
        base, honest = replace(plan, gps=gps, loss=LOSS, braking=2), Counter()
        for lie in MOTION_LIARS:
            scores = list(pool.map(score, [replace(base, attack=lie, seed=n) for n in SEEDS]))
            early = sum(each["first_second_recall"] for each in scores) / len(scores)
            worst = min(f1([each]) for each in scores)
            print(
                f"{name}, --gps {gps}, {lie}: F1 {f1(scores):.3f}, and {worst:.3f} "
                f"for the worst seed; {early:.0%} of the first second's lies; "
                f"{sum(each['honest_doubted'] for each in scores)} honest beacons doubted"
            )
        stopping = [replace(base, attackers=0, braking=10, seed=100 + n) for n in SEEDS]
        for each in pool.map(score, stopping):
            honest.update(all=each["honest"], doubted=each["honest_doubted"])
        print(
            f"{name}, --gps {gps}, --braking 10: {honest['doubted']} of {honest['all']:,} doubted"
        )


def recorded(name, fixes, hz, speeds=()):
    """Each seed has its own losses, and at 1 Hz its own choice of fixes."""
    counts = Counter()
    for seed in SEEDS:
        kept = thinned(fixes, hz, seed / len(SEEDS) % 1) if hz else fixes
        told = heard(on_the_air(kept, seed, speeds), LOSS, seed)
        warnings, without = warned_at(told), warned_at(told, heeding_doubt=False)
        counts.update(all=len(told), doubted=sum(each.doubt is not None for each in told))
        counts.update(warnings=len(without), lost=len(set(without) - set(warnings)))
    print(
        f"{name}, at {f'{hz} Hz' if hz else 'its own rate'}: {counts['doubted']} of "
        f"{counts['all']:,} doubted; {counts['lost']} of {counts['warnings']} warnings lost or late"
    )


def read_drive(file):
    names = "lat", "lon", "speed", "heading", "accuracy"
    with file.open() as lines:
        rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(lines)]
    return [(row["time"], Status(*map(row.get, names))) for row in rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drives", nargs="*", type=Path, help="CSV: time,lat,lon,speed,heading")
    parser.add_argument(
        "--can", nargs=3, metavar=("LOG", "DBC", "MESSAGE.SIGNAL"), help="of the first"
    )
    parser.add_argument("--trace", help="SUMO's, in the place of the convoy and the highway")
    given = parser.parse_args()
    for file, hz in product(given.drives, (None, 1)):
        recorded(file.stem, read_drive(file), hz)
        if given.can and file is given.drives[0]:
            speeds = read_log(given.can[0], Path(given.can[1]), given.can[2])
            recorded(f"{file.stem} with CAN", read_drive(file), hz, speeds)
    if not given.drives:
        with ProcessPoolExecutor() as pool:
            traced = {"trace": replace(TRACE, trace=given.trace)}
            simulated(pool, traced if given.trace else PLANS)


if __name__ == "__main__":
    main()

"""A change of pseudonyms and then a pile-up, heard by two live daemons at once."""

from contextlib import ExitStack
from dataclasses import replace
from statistics import fmean

from obud.api.messages import BeaconEvent
from obud.base import clock
from obud.base.units import SECOND
from obud.lab.bench.convoy import accepted_by, staged
from obud.lab.bench.plan import Bench, Progress
from obud.lab.tally import Result

LIFETIME_S = 10
SECONDS = 22
"""The longest that the run may take."""
RANGE_M = 200
STOPS_AT_THE_CHANGE = 3
NEWCOMERS = 5


def _mean(values: list[float]) -> float | None:
    return round(fmean(values), 3) if values else None


def measure(bench: Bench, policies: list[str], progress: Progress) -> list[Result]:
    crowd = replace(bench, neighbors=bench.neighbors + NEWCOMERS, braking=0, seconds=SECONDS)
    with staged(crowd, progress, LIFETIME_S) as (rig, convoy), ExitStack() as stack:
        convoy.spread(RANGE_M)
        cars, newcomers = convoy.cars[: bench.neighbors], convoy.cars[bench.neighbors :]
        for car in newcomers:
            car.schedule.set_rate(0)
        flags = (*bench.flags, "--beacon-hz", 0)
        daemons = [
            rig.vehicle(f"as-{n}", "--policy", each, *flags) for n, each in enumerate(policies)
        ]
        controls = [stack.enter_context(daemon.connect()) for daemon in daemons]
        accepted = list(map(accepted_by, daemons))
        bench.start_flood(rig, SECONDS)
        began = clock.now()
        change = ((began // SECOND + 3) // LIFETIME_S + 1) * LIFETIME_S * SECOND

        def drive_until(after_change_s: float) -> None:
            while (left_s := (change - clock.now()) / SECOND + after_change_s) > 0:
                for control in controls:  # The daemons drive in the middle.
                    control.request("set", status=convoy.middle()._asdict())
                convoy.drive(min(left_s, 0.1))

        drive_until(-0.1)
        nearest = sorted(cars, key=lambda car: car.away_m)
        stopping = [car for car in nearest if car.away_m <= 100][-STOPS_AT_THE_CHANGE:]
        for car in stopping:
            car.driver.brake()
        drive_until(4)
        piled_at = clock.now()
        for car in [car for car in cars if car not in stopping][: bench.neighbors * 2 // 3]:
            car.driver.brake()
        for number, car in enumerate(newcomers, 1):
            drive_until(4 + 0.4 * number)
            car.schedule.set_rate(10)
        drive_until(8.5)

    def result(policy: str, events: list[BeaconEvent]) -> Result:
        waits_ms = convoy.waits_ms(events)
        first_s: dict[str, float] = {}
        for event in events:
            if sent := convoy.sent.get(event["digest"]):
                first_s.setdefault(event["pseudonym"], sent / SECOND + event["wait_ms"] / 1000)

        def found_s(first: list[tuple[str, str, int]]) -> float | None:
            """The mean time from a first beacon to being found, unless one never was."""
            if any(each not in first_s for each, _, _ in first):
                return None
            return _mean([first_s[each] - at / SECOND for each, _, at in first])

        at_change = [waits_ms.get(car.first[change][1]) for car in stopping]
        braking = [
            waits_ms.get(each) for each in convoy.hard_stops if convoy.sent[each] >= piled_at
        ]
        return {
            "policy": policy,
            "change_stop_wait_ms": _mean([each for each in at_change if each is not None]),
            "change_near_found_s": found_s([car.first[change] for car in cars if car.away_m <= 50]),
            "change_all_found_s": found_s([car.first[change] for car in cars]),
            "pileup_wait_ms": _mean([each for each in braking if each is not None]),
            "pileup_accepted_share": _mean([each is not None for each in braking]),
            "newcomer_found_s": found_s([car.first[change] for car in newcomers]),
        }

    return [result(policy, events) for policy, events in zip(policies, accepted, strict=True)]

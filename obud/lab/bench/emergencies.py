"""DENMs and hard stops, from one vehicle's application to another's, in traffic and under flood."""

import itertools
import multiprocessing
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import NamedTuple

from obud.api.messages import AnyEvent
from obud.base import clock
from obud.base.units import MS, SECOND
from obud.client.connection import Connection, DaemonError
from obud.lab.bench.convoy import staged
from obud.lab.bench.plan import WARM_UP_S, Bench, Progress
from obud.lab.driver import CONVOY_MPS
from obud.lab.tally import Result, wait_summary
from obud.linux.process import die_with_parent
from obud.protocol.wire.status import Status

LOSS = 0.2
RANGE_M = 200
STEP_S = 0.4, 0.5
"""From one emergency to the next. It varies, so that they fall anywhere in a slot."""
DRAIN_S = 2
Mark = str | float
"""What tells one emergency from the others: a DENM's bytes, or the speed after a stop."""


class Telling(NamedTuple):
    """One event that told of an emergency. Times are microseconds."""

    at: int
    dated: int
    """The time of that alert or beacon."""
    wait: int
    """From its arrival until it was accepted."""


class Emergency(NamedTuple):
    """A stop or a DENM, and the events that told of it."""

    kind: str
    at: int
    heard: list[Telling]


def _denm(number: int) -> str:
    """The shortest one, with that sequence number."""
    return (b"\2\1" + bytes(4) + (number % 65_536 << 215).to_bytes(34)).hex()


def _listen(events: Iterator[AnyEvent], heard: dict[Mark, list[Telling]]) -> None:
    with suppress(DaemonError):
        for event in events:
            if event["event"] == "beacon" and event["accuracy_m"] is None:  # Not of the convoy.
                news = Telling(
                    clock.now(), round(event["time"] * SECOND), round(event["wait_ms"] * MS)
                )
                for mark in (event["payload"], event["speed_mps"]):
                    if mark is not None and mark in heard:
                        heard[mark].append(news)


def _applications(ends: list[Path], start: Status, since: int, seconds: float) -> list[Emergency]:
    """Both of them. They have a process of their own, so that the convoy does not delay them."""
    heard: dict[Mark, list[Telling]] = {}
    raised: list[Emergency] = []
    with Connection(ends[0]) as sender, Connection(ends[1]) as receiver:
        events = Connection(ends[1]).follow()
        threading.Thread(target=_listen, args=(events, heard), daemon=True).start()

        def drive(end: Connection, speed_mps: float) -> None:
            here = start.after((clock.now() - since) / SECOND)
            end.request("set", status=here._replace(speed_mps=speed_mps)._asdict())

        rng, began = Random(), time.monotonic()
        for number in itertools.count():
            drive(receiver, CONVOY_MPS)
            drive(sender, CONVOY_MPS)
            time.sleep(rng.uniform(*STEP_S) if number % 2 else 0.2)
            if (elapsed_s := time.monotonic() - began - WARM_UP_S) > seconds:
                break
            if elapsed_s < 0:
                continue
            if number % 2:
                heard[speed_mps := round(CONVOY_MPS - 1.2 - number // 2 % 50 / 100, 2)] = []
                raised.append(Emergency("stop", clock.now(), heard[speed_mps]))
                drive(sender, speed_mps)
                time.sleep(rng.uniform(*STEP_S))
            else:
                heard[payload := _denm(number)] = []
                raised.append(Emergency("denm", clock.now(), heard[payload]))
                sender.request("send", payload=payload, repeat=3)
        time.sleep(DRAIN_S)
    return raised


def _summary(raised: list[Emergency]) -> Result:
    result: Result = {"emergencies": len(raised)}
    for kind in ("denm", "stop"):
        these = [each for each in raised if each.kind == kind]
        delays = sorted(heard[0].at - at for _, at, heard in these if heard)
        result[f"{kind}_share"] = len(delays) / len(these) if these else None
        result |= {f"{kind}_{key}_ms": ms for key, ms in wait_summary(delays).items()}
    firsts = [(at, heard[0]) for _, at, heard in raised if heard]
    stages = {
        "sender_ms": [first.dated - at for at, first in firsts],
        "way_ms": [first.at - first.wait - first.dated for _, first in firsts],
        "receiver_ms": [first.wait for _, first in firsts],
    }
    return result | {key: wait_summary(sorted(each))["mean"] for key, each in stages.items()}


def measure(bench: Bench, policy: str, program: Path | None, progress: Progress) -> Result:
    """Time stops and DENMs between two daemons. `program` is another obud to run at both ends."""
    own = ("--verify-ms", bench.verify_ms) if program else bench.flags
    flags, spawning = (
        ("--policy", policy, "--loss", LOSS, *own),
        multiprocessing.get_context("spawn"),
    )
    with (
        staged(bench, progress) as (rig, convoy),
        ProcessPoolExecutor(1, spawning, initializer=die_with_parent) as apart,
    ):
        convoy.spread(RANGE_M)
        ends = [rig.vehicle(name, *flags, program=program) for name in ("sender", "receiver")]
        for end in ends:
            end.await_keys()
        # The loss drops forgeries too, and the rate is of those that arrive.
        replace(bench, rate=bench.rate / (1 - LOSS)).start_flood(rig, WARM_UP_S + bench.seconds)
        controls = [end.control for end in ends]
        raised = apart.submit(_applications, controls, convoy.middle(), clock.now(), bench.seconds)
        while not raised.done():
            convoy.drive(0.2)
        build = "compiled" if ends[1].is_compiled() else "plain"
        return {"policy": policy, "build": build, **_summary(raised.result())}

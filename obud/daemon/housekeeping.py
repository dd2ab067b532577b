"""What the daemon does by the clock: it expires, samples, and looks after its health."""

import asyncio
import time
from collections.abc import Iterator
from itertools import count

from obud.base import clock, logs, plugins
from obud.base.units import SECOND
from obud.daemon.monitoring.health import Problem
from obud.daemon.monitoring.lapses import RefusalWatch, SkipWatch
from obud.daemon.monitoring.own_motion import MotionWatch
from obud.daemon.node import Node
from obud.daemon.sending.beaconer import ending_fault
from obud.protocol import awareness, motion
from obud.protocol.constants import SLOT
from obud.protocol.receiver import Receiver
from obud.protocol.wire.status import Status

FAVORED_FOR = 30 * SECOND
"""How long a neighbor that has fallen silent keeps its lane."""


async def keep_house(node: Node) -> None:
    skips, refusals = SkipWatch(node.health), RefusalWatch(node.health)
    own_motion = MotionWatch(node.health)
    receiver, radio, beaconer = node.receiver, node.pump.radio, node.beaconer
    for turn in count():
        node.time.notice_step()
        receiver.tick(now := clock.now(), here := node.own.status())
        own_motion.update(time.monotonic(), here)
        node.pump.attend()
        node.control.publish([])
        beaconer.payloads.outbox.expire(time.monotonic())
        skips.update(time.monotonic(), beaconer.schedule.rate_hz, beaconer.sent)
        if turn % 3 == 0:
            for age in ages(receiver, now, here):
                node.histograms.age.observe(age / SECOND)
            radio.follow_link()
            radio.favor(receiver.heard_since(now - FAVORED_FOR))
        if turn % 10 == 0:
            _review_health(node, refusals)
        if turn % 30 == 29:
            radio.diagnose(receiver.snapshot().neighbors > 0)
        await asyncio.sleep(SLOT / SECOND)


def ages(receiver: Receiver, now: int, here: Status) -> Iterator[int]:
    """The age of our awareness of each neighbor that is nearby."""
    for beacon in receiver.snapshot().newest:
        away_m = motion.distance_m(here, beacon, now)
        if (age := awareness.age(beacon.time, now, away_m)) is not None:
            yield age


def _review_health(node: Node, refusals: RefusalWatch) -> None:
    health, counts, sender = node.health, node.receiver.snapshot(), node.beaconer.schedule.sender
    node.time.ask_kernel(node.settings)
    refusals.update(counts, node.intake.foreign)
    node.intake.foreign, now = None, clock.now()
    node.time.compare_with_neighbors()
    node.clones.update(time.monotonic())
    node.recorder.update(time.monotonic())
    health.set(Problem.CREDENTIALS_ENDING, ending_fault(node.renewals.credentials, now))
    ours = sender.certificate.pseudonym if sender else None
    node.revocations.review(ours, counts.revoked_on_air, now)
    if failure := node.receiver.policy_failure:
        fault = f"{node.settings.policy} failed with {plugins.describe(failure)}"
        health.report(Problem.POLICY, f"{fault}; triage has taken over")
    health.set(Problem.LOG, logs.sink.fault())
    health.set(Problem.CAPTURE, node.pump.capture.fault if node.pump.capture else None)

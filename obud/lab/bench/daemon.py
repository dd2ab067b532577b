"""Measures a live daemon under flood, beside raw PyNaCl in the same run.

This process plays the genuine neighbors and listens for the daemon's own beacons. Everything is
measured from outside: on the wire, on the control socket and in /proc.
"""

import time
from contextlib import ExitStack
from statistics import fmean, median

from nacl.signing import SigningKey

from obud.base import clock
from obud.base.units import MS, SECOND
from obud.lab.bench.convoy import accepted_by, staged
from obud.lab.bench.plan import DRAIN_S, WARM_UP_S, Bench, Progress
from obud.lab.tally import Result, percentile
from obud.linux import filters, links
from obud.linux.batches import drain
from obud.multicast import sockets
from obud.protocol.constants import SLOT
from obud.protocol.wire.beacon import Beacon

_STATUS_AT, _NO_STATUS = 142, b"\x85\xf6\xf6\xf6"


class RawCheck:
    """The CPU time of one bare Ed25519 check of a beacon's size, sampled all through the run."""

    def __init__(self) -> None:
        key = SigningKey.generate()
        self._key, self._signed = key.verify_key, key.sign(bytes(240))
        self.samples_us: list[float] = []

    def sample(self) -> None:
        self._key.verify(self._signed)
        start = time.thread_time()
        for _ in range(20):
            self._key.verify(self._signed)
        self.samples_us.append((time.thread_time() - start) / 20 * 1e6)


def measure(bench: Bench, policy: str, progress: Progress) -> Result:
    with staged(bench, progress) as (rig, neighbors), ExitStack() as stack:
        # With no position, all of its neighbors count as near, however far they drive.
        daemon = rig.vehicle("daemon", "--policy", policy, *bench.flags)
        control, accepted = stack.enter_context(daemon.connect()), accepted_by(daemon)
        ear = stack.enter_context(sockets.open_receiver(rig.channel, links.require_link("lo")))
        filters.attach(ear, _STATUS_AT, [_NO_STATUS])  # No flood, to time ours.
        bench.start_flood(rig, WARM_UP_S + bench.seconds + DRAIN_S)
        raw, memory = RawCheck(), []
        lateness: dict[int, int] = {}

        def sample() -> None:
            daemon.check_alive()
            raw.sample()
            memory.append(daemon.memory_mib())
            for datagram, arrival, _ in drain(ear, batches=32):
                slot = Beacon(datagram).time
                lateness.setdefault(slot, arrival - slot)

        neighbors.drive(WARM_UP_S, sample)
        memory.clear()
        before, cpu_before, start = control.status(), daemon.cpu_s(), clock.now()
        neighbors.drive(bench.seconds, sample)
        after, cpu_s, end = control.status(), daemon.cpu_s() - cpu_before, clock.now()
        neighbors.drive(DRAIN_S, sample)
        build = "compiled" if daemon.is_compiled() else "plain"

    sealed = [event for event in accepted if event.get("forecast")]
    waits_ms = neighbors.waits_ms(accepted)
    elapsed_s = (end - start) / SECOND
    received, lost, checks = (after[k] - before[k] for k in ("received", "socket_drops", "checks"))
    genuine = [digest for digest, at in neighbors.sent.items() if start <= at < end]
    waits = [waits_ms[digest] for digest in genuine if digest in waits_ms]
    stops = [waits_ms[each] for each in waits_ms.keys() & neighbors.hard_stops & set(genuine)]
    others_ms = (sum(waits) - sum(stops)) / max(len(waits) - len(stops), 1)
    own = sorted(late for slot, late in lateness.items() if start <= slot < end)
    check_us, cpu_us, quarter = median(raw.samples_us), cpu_s / received * 1e6, len(memory) // 4
    return {
        "policy": policy,
        "build": build,
        "offered_per_s": round((received + lost) / elapsed_s),
        "datagrams_per_s": round(received / elapsed_s),
        "cpu_us_per_datagram": round(cpu_us, 1),
        "ed25519_check_us": round(check_us, 1),
        "cpu_per_datagram_in_checks": round(cpu_us / check_us, 3),
        "daemon_cores": round(cpu_s / elapsed_s, 3),
        "checks_per_s": round(checks / elapsed_s, 1),
        "kernel_drop_share": round(lost / (received + lost), 5),
        "accepted_share": round(len(waits) / len(genuine), 4),
        "forecast_share": round(len(sealed) / max(len(accepted), 1), 4),
        "forged_accepted": len(waits_ms.keys() - neighbors.sent.keys()),
        "mean_wait_ms": round(fmean(waits), 1) if waits else None,
        "urgent_wait_ms": round(fmean(stops), 1) if stops else None,
        "urgent_wait_ratio": round(fmean(stops) / others_ms, 3) if stops and others_ms else None,
        # Out of the slots that passed, so that a beacon that never left counts as late.
        "own_on_time_share": round(
            sum(late <= 10 * MS for late in own) / max((end - start) // SLOT, len(own)), 4
        ),
        "own_lateness_p99_ms": percentile(own, 0.99, MS),
        "memory_peak_mib": round(max(memory), 1),
        "memory_growth_mib": round(
            median(memory[-quarter:]) - median(memory[quarter : 2 * quarter + 1]), 1
        ),
    }

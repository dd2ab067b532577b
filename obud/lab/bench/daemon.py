"""Measures a live daemon under flood, beside raw PyNaCl in the same run.

This process plays the genuine neighbors and listens for the daemon's own beacons. Everything is
measured from outside: on the wire, on the control socket and in /proc.
"""

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median

from nacl.signing import SigningKey

from obud.base import clock
from obud.base.units import MS, SECOND
from obud.client.connection import DaemonError
from obud.daemon.control.messages import Message
from obud.lab import ORIGIN
from obud.lab.bench.convoy import Convoy
from obud.lab.fleet import Fleet, Member
from obud.lab.flood import transmitter
from obud.lab.tally import Result, percentile
from obud.linux import filters, links
from obud.linux.batches import drain
from obud.multicast import sockets
from obud.protocol.constants import SLOT
from obud.protocol.wire.beacon import Beacon
from obud.settings.table import Channel

WARM_UP_S = 4
DRAIN_S = 1
FLOODER_RATE = 80_000
"""What one flooder process is asked for, at most."""
FLOODER_NICENESS = 10
_STATUS_AT, _NO_STATUS = 142, b"\x85\xf6\xf6\xf6"


@dataclass(frozen=True)
class Bench:
    rate: float
    attack: str
    seconds: float
    neighbors: int
    verify_ms: float
    port: int
    braking: float
    hints: int
    ahead: float | None = None
    forecasts: bool = True

    @property
    def flags(self) -> tuple[object, ...]:
        """For a daemon of this version."""
        return "--verify-ms", self.verify_ms, "--forecasts", "on" if self.forecasts else "off"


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


def accepted_by(daemon: Member) -> list[Message]:
    """Its `beacon` events from now on. The list grows until the daemon ends."""
    events: list[Message] = []
    (connection := daemon.connect()).follow()

    def collect() -> None:
        with connection, suppress(DaemonError):
            while True:
                if (event := connection.read())["event"] == "beacon":
                    events.append(event)

    threading.Thread(target=collect, daemon=True).start()
    return events


def start_flood(fleet: Fleet, bench: Bench, seconds: float) -> None:
    flooders = math.ceil(bench.rate / FLOODER_RATE)
    for number in range(flooders):
        load = ("--rate", bench.rate / flooders, "--seconds", seconds + 10)
        dated = ("--ahead", bench.ahead) if bench.ahead else ()
        where = ("--position", f"{ORIGIN[0]},{ORIGIN[1]}")
        flooder = fleet.flooder(f"flood-{number}", "--attack", bench.attack, *load, *dated, *where)
        # A real attacker has a processor of its own, so this one yields ours to the daemon.
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, flooder.process.pid, FLOODER_NICENESS)
            Path(f"/proc/{flooder.process.pid}/autogroup").write_text(str(FLOODER_NICENESS))


def measure(bench: Bench, policy: str, progress: Callable[[float], None]) -> Result:
    total_s = WARM_UP_S + bench.seconds + DRAIN_S
    with ExitStack() as stack:
        channel = Channel(port=bench.port)
        fleet = stack.enter_context(Fleet(channel, hours=total_s / 3600 + 1.1, lifetime_s=300))
        out = stack.enter_context(transmitter(channel))
        neighbors = Convoy(fleet, bench.neighbors, bench.braking, bench.hints, bench.forecasts, out)
        # With no position, all of its neighbors count as near, however far they drive.
        daemon = fleet.vehicle("daemon", "--policy", policy, *bench.flags)
        control, accepted = stack.enter_context(daemon.connect()), accepted_by(daemon)
        ear = stack.enter_context(closing(sockets.open_receiver(channel, links.require_link("lo"))))
        filters.attach(ear, _STATUS_AT, [_NO_STATUS])  # No flood, to time ours.
        start_flood(fleet, bench, total_s)
        raw, memory = RawCheck(), []
        lateness: dict[int, int] = {}

        def drive(seconds: float, done_s: float) -> None:
            for elapsed_s in neighbors.drive(seconds):
                daemon.check_alive()
                raw.sample()
                memory.append(daemon.memory_mib())
                for datagram, arrival, _ in drain(ear, batches=32):
                    slot = Beacon(datagram).time
                    lateness.setdefault(slot, arrival - slot)
                progress(done_s + elapsed_s)

        drive(WARM_UP_S, 0)
        memory.clear()
        before, cpu_before, start = control.request("status"), daemon.cpu_s(), clock.now()
        drive(bench.seconds, WARM_UP_S)
        after, cpu_s, end = control.request("status"), daemon.cpu_s() - cpu_before, clock.now()
        drive(DRAIN_S, WARM_UP_S + bench.seconds)
        build = "compiled" if daemon.is_compiled() else "plain"

    sealed = [event for event in accepted if event.get("forecast")]
    waits_ms = neighbors.waits_ms(accepted)
    elapsed_s = (end - start) / SECOND
    received, lost, checks = (after[k] - before[k] for k in ("received", "socket_drops", "checks"))
    genuine = [digest for digest, at in neighbors.sent.items() if start <= at < end]
    waits = [waits_ms[digest] for digest in genuine if digest in waits_ms]
    stops = [
        waits_ms[each] for each in genuine if each in waits_ms and each in neighbors.hard_stops
    ]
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

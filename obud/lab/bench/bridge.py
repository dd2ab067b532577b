"""Measures a bridge between a live daemon and a real mosquitto, while neighbors send CAMs."""

import json
import time

from obud.base import clock
from obud.base.units import SECOND
from obud.lab import stations
from obud.lab.bench.convoy import staged
from obud.lab.bench.plan import DRAIN_S, WARM_UP_S, Bench, Progress
from obud.lab.tally import Result


def measure(bench: Bench, layout: str, progress: Progress) -> Result:
    broker = stations.free_address()
    with staged(bench, progress) as (rig, neighbors):
        flags: list[object] = [*bench.flags]
        daemon, bridge, _ = stations.start(rig, "daemon", broker, flags, ["--layout", layout])
        daemon.connect().close()
        reader = rig.start(
            "reader", stations.program("mosquitto_sub"), "-p", broker.port, "-t", "+/out/cam"
        )
        neighbors.with_cams = True
        neighbors.drive(WARM_UP_S, rig.check_alive)
        cpu_before, start = bridge.cpu_s(), clock.now()
        neighbors.drive(bench.seconds, rig.check_alive)
        cpu_s, end = bridge.cpu_s() - cpu_before, clock.now()
        time.sleep(DRAIN_S)
        heard = {json.loads(line)["digest"] for line in reader.log.read_text().splitlines()}
        sent = {digest for digest, at in neighbors.sent.items() if start <= at < end}
        return {
            "layout": layout,
            "cams_per_s": round(len(sent) / (end - start) * SECOND),
            "published_share": round(len(sent & heard) / len(sent), 4),
            "bridge_cores": round(cpu_s / (end - start) * SECOND, 3),
            "memory_peak_mib": round(bridge.memory_mib(), 1),
        }

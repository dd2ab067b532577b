"""Measures a bridge between a live daemon and a real mosquitto, while neighbors send CAMs."""

import json
import time
from collections.abc import Callable

from obud.base import clock
from obud.base.units import SECOND
from obud.lab import stations
from obud.lab.bench.convoy import Convoy
from obud.lab.bench.daemon import DRAIN_S, WARM_UP_S, Bench
from obud.lab.fleet import Fleet
from obud.lab.flood import transmitter
from obud.lab.tally import Result
from obud.settings.table import Channel


def measure(bench: Bench, layout: str, progress: Callable[[float], None]) -> Result:
    port = stations.free_port()
    channel = Channel(port=bench.port)
    with Fleet(channel, hours=bench.seconds / 3600 + 1.1) as fleet, transmitter(channel) as out:
        flags: list[object] = [*bench.flags]
        daemon, bridge, _ = stations.start(fleet, "daemon", port, flags, ["--layout", layout])
        daemon.connect().close()
        reader = fleet.start(
            "reader", stations.program("mosquitto_sub"), "-p", port, "-t", "+/out/cam"
        )
        neighbors = Convoy(fleet, bench.neighbors, bench.braking, bench.hints, bench.forecasts, out)
        neighbors.with_cams = True

        def drive(seconds: float, done_s: float) -> None:
            for elapsed_s in neighbors.drive(seconds):
                for member in fleet.members:
                    member.check_alive()
                progress(done_s + elapsed_s)

        drive(WARM_UP_S, 0)
        cpu_before, start = bridge.cpu_s(), clock.now()
        drive(bench.seconds, WARM_UP_S)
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

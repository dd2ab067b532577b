"""CAMs, DENMs and CPMs at once, from one station's broker to another's, under flood."""

import json
import time
from collections import Counter
from functools import partial
from queue import SimpleQueue

from obud.api.messages import Json
from obud.lab import ORIGIN, stations
from obud.lab.bench.plan import WARM_UP_S, Bench, Progress
from obud.lab.rig import await_start
from obud.lab.tally import Result, percentile
from obud.tools.bridge.broker import Access, Broker

RATES_HZ = {"cam": 10, "denm": 20, "cpm": 5}
TICK_HZ = 20
DRAIN_S = 1.5
_WHERE = dict(zip(("latitude", "longitude"), ORIGIN, strict=True))


def _message(kind: str, number: int) -> Json:
    if kind == "cam":
        return {**_WHERE, "generationDeltaTime": number}
    if kind == "denm":
        event = {"actionID": {"sequenceNumber": number}, "eventPosition": _WHERE}
        return {"management": {**event, "validityDuration": 1}}
    seen = [
        {"objectId": n, "position": {"xCoordinate": 7.31 * n, "yCoordinate": number / 7 - n}}
        for n in range(5)
    ]
    return {"generationDeltaTime": number, "referencePosition": _WHERE, "perceivedObjects": seen}


def _number(kind: str, shown: Json) -> int:
    if kind == "denm":
        return int(shown["fields"]["denm"]["management"]["actionID"]["sequenceNumber"])
    return int((shown if kind == "cam" else shown["fields"]["cpm"])["generationDeltaTime"])


def measure(bench: Bench, pack: bool, progress: Progress) -> Result:
    heard: SimpleQueue[tuple[str, bytes, float]] = SimpleQueue()
    with bench.rig() as rig:
        start = partial(stations.start, rig, daemon_flags=[*bench.flags])
        ends = [
            start(name, stations.free_address(), bridge_flags=["--pack"] * pack) for name in "ab"
        ]
        await_start(lambda: all(each.is_ready() for each in ends), "the bridges have not connected")
        sender, receiver = (
            Broker(
                Access(end.broker),
                [f"vanetza/{topic}"],
                lambda topic, text: heard.put((topic, text, time.monotonic())),
                lambda _: None,
            )
            for end, topic in zip(ends, ("error", "out/+"), strict=True)
        )
        sender.start()
        receiver.start()
        bench.start_flood(rig, WARM_UP_S + bench.seconds)
        time.sleep(WARM_UP_S)
        began, sent = time.monotonic(), {}
        for tick in range(round(bench.seconds * TICK_HZ)):
            time.sleep(max(began + tick / TICK_HZ - time.monotonic(), 0))
            for kind, rate_hz in RATES_HZ.items():
                if tick % (TICK_HZ // rate_hz) == 0:
                    sent[kind, tick % 65_536] = time.monotonic()
                    sender.publish(f"vanetza/in/{kind}", _message(kind, tick % 65_536))
            progress(tick / TICK_HZ)
        time.sleep(DRAIN_S)
        sender.stop()
        receiver.stop()
    delays_us, errors = {}, 0
    while not heard.empty():
        topic, text, at = heard.get()
        if (kind := topic.rpartition("/")[2]) in RATES_HZ:
            key = kind, _number(kind, json.loads(text))
            delays_us[key] = round((at - sent[key]) * 1e6)
        errors += kind == "error"
    arrived, offered = (Counter(kind for kind, _ in each) for each in (delays_us, sent))
    shares = {f"{kind}_share": arrived[kind] / offered[kind] for kind in RATES_HZ}
    return {
        "pack": pack,
        **shares,
        "delay_p99_ms": percentile(sorted(delays_us.values()), 0.99, 1000),
        "lost": len(sent) - len(delays_us),
        "reported": errors,
    }

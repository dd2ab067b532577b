"""The demo: real daemons and real flooders on loopback, one vehicle running `verify-all`."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from random import Random

from obud.base import clock
from obud.base.units import SECOND
from obud.lab.driver import Driver
from obud.lab.gps import Gps
from obud.lab.observer import Observer
from obud.lab.rig import START_TIMEOUT_S, Child, Rig
from obud.lab.tally import Result
from obud.protocol.constants import SLOT
from obud.protocol.wire.status import Status, displaced
from obud.settings.table import Channel

STOPS_A_MINUTE = 1.5
LAPS = 4
REFRESH_S = 0.25
DRAIN_S = 0.6
"""Beaconing goes on this long after the count ends, so that the last MACs get their keys."""


@dataclass(frozen=True)
class Demo:
    """The settings of `obud demo`."""

    vehicles: int
    attackers: int
    seconds: float
    policy: str
    attack: str
    rate: float
    port: int
    verify_ms: float | None
    control: Path | None
    """Where to put the first vehicle's control socket, for others to use."""
    report: Path | None
    """The folder for a record of each vehicle."""
    view_port: int | None

    def cost_ms(self, number: int) -> float:
        """Slow boards, which nine neighbors load as 25 to 60 do at the paper's 4 ms.

        They differ, or they would all check the same beacons and have nothing to tell each other.
        """
        return 11 + 2 * ((number + 6) % 9) if self.verify_ms is None else self.verify_ms

    def policies(self) -> dict[str, str]:
        names = [f"car-{number + 1}" for number in range(self.vehicles)]
        return dict.fromkeys(names, self.policy) | {names[-1]: "verify-all"}


def _lap(number: int) -> str:
    """A track round an oval with four lanes, two each way, with a hard stop now and then.

    It is as a noisy receiver would record it, but bent a little so that it ends where it began.
    """
    lane = number % 4
    east_m, north_m = 100 + 9 * lane, 55 + 9 * lane
    way, slot_s = 1 if lane < 2 else -1, SLOT / SECOND
    driver, start, turned = Driver(STOPS_A_MINUTE, Random(number)), number * 2.4, 0.0
    fixes, gps = list[Status](), Gps(SECOND / SLOT, Random(-number))
    while turned < math.tau * LAPS:
        angle, speed = start + way * turned, driver.speed(12 + lane)
        place = east_m * math.cos(angle), north_m * math.sin(angle)
        along = -way * east_m * math.sin(angle), way * north_m * math.cos(angle)
        heading = math.degrees(math.atan2(*along)) % 360
        fixes.append(gps.status((len(fixes) + 1) * SLOT, *place, speed, heading))
        turned += speed * slot_s / math.hypot(*along)
    gap_m = fixes[-1].offset_to(fixes[0]) or (0, 0)
    rows = ["time,lat,lon,speed,heading"]
    for count, (lat, lon, speed_mps, heading_deg, _) in enumerate(fixes, 1):
        share = count / len(fixes)
        lat, lon = displaced((lat or 0, lon or 0), share * gap_m[0], share * gap_m[1])
        rows.append(f"{count * slot_s:.1f},{lat:.7f},{lon:.7f},{speed_mps:.2f},{heading_deg:.1f}")
    return "\n".join(rows)


def run(demo: Demo, show: Callable[[list[Result], float], None]) -> list[Result]:
    """Run the demo. `show` is given the results so far, and the seconds that have passed."""
    longest_s = demo.seconds + START_TIMEOUT_S
    with ExitStack() as stack:
        rig = stack.enter_context(Rig(Channel(port=demo.port), hours=longest_s / 3600 + 2))
        for number in range(demo.attackers):
            flags = ("--attack", demo.attack, "--rate", demo.rate, "--seconds", longest_s)
            rig.flooder(f"attacker-{number + 1}", *flags)
        policies = demo.policies()
        children: list[Child] = []
        for number, (name, policy) in enumerate(policies.items()):
            track = rig.folder / f"{name}.csv"
            track.write_text(_lap(number))
            own = ("--policy", policy, "--verify-ms", demo.cost_ms(number), "--track", track)
            control = None if children else demo.control
            # They start silent, so that the clock of discovery starts for all at once.
            children.append(rig.vehicle(name, *own, "--beacon-hz", 0, control=control))
        for child in children:
            child.await_keys()
            if demo.report:
                rig.recorder(child, demo.report / child.name)
        controls = {child.name: stack.enter_context(child.connect()) for child in children}
        if demo.view_port:
            rig.spawn("view", "view", "--control", children[0].control, "--port", demo.view_port)
        observer = Observer(policies, children)

        def results() -> list[Result]:
            queued = {n: sum(each.status()["queued"].values()) for n, each in controls.items()}
            return [{**observer.result(name), "queued": queued[name]} for name in controls]

        def set_rate(rate_hz: float) -> None:
            for control in controls.values():
                control.request("set", beacon_hz=rate_hz)

        start, began = clock.now(), time.monotonic()
        observer.measure(start, start + round(demo.seconds * SECOND))
        set_rate(10)
        while (elapsed_s := time.monotonic() - began) < demo.seconds + DRAIN_S:
            rig.check_alive()
            observer.update()
            show(results(), min(elapsed_s, demo.seconds))
            time.sleep(REFRESH_S)
        set_rate(0)
        time.sleep(2 * SLOT / SECOND)
        observer.update(final=True)
        return results()

"""Drives on virtual time: from a car's fixes to a neighbor's events and warnings."""

from dataclasses import replace
from datetime import UTC, datetime
from random import Random

from obud.api import events
from obud.base.units import MS, SECOND
from obud.client import Beacon as BeaconEvent
from obud.client.events import typed
from obud.client.warner import Warner
from obud.daemon.position.speedometer import Speedometer
from obud.lab import ORIGIN
from obud.protocol.constants import SLOT
from obud.protocol.emergencies.onsets import Onsets
from obud.protocol.events import Accepted
from obud.protocol.reasons import Cause
from obud.protocol.wire.status import UNKNOWN, Status, displaced
from obud.tracks.fixes import Fixes
from tests.support.air import START, START_S, ForecastingCar, Listener

STEP_S = 0.01


def driven(seconds, speed_mps, accelerations=lambda _: 0, turning=lambda _: 0, accuracy_m=2.0):
    """A car's true status at each hundredth of a second. `turning` gives its sideways m/s²."""
    status, drive = Status(*ORIGIN, speed_mps, 30.0, accuracy_m), []
    for step in range(round(seconds / STEP_S)):
        drive.append((time_s := step * STEP_S, status))
        speed = max(status.speed_mps + accelerations(time_s) * STEP_S, 0.0)
        heading = status.heading_deg + 57.3 * turning(time_s) / max(speed, 3) * STEP_S
        status = status.after(STEP_S)._replace(speed_mps=speed, heading_deg=heading % 360)
    return drive


def moved(status, east_m, north_m):
    lat, lon = displaced(status[:2], east_m, north_m)
    return status._replace(lat=lat, lon=lon)


def thinned(fixes, hz, phase_s=0.0):
    """The first fix of each period."""
    periods = {int((t - phase_s) * hz + 1e-6): (t, fix) for t, fix in fixes[::-1] if t >= phase_s}
    return list(periods.values())[::-1]


def on_the_air(fixes, seed, speeds=(), delay_s=0.05):
    """The beacons and alerts of a car with these fixes from gpsd, and these speeds on its bus."""
    car = ForecastingCar(f"car {seed}", lifetime_s=round(fixes[-1][0]) + 3)
    source, onsets, speedometer = Fixes(), Onsets(), Speedometer()
    slots = range(int(fixes[0][0] * 10) + 2, int(fixes[-1][0] * 10))
    turns = [((car.time(slot) - START) / SECOND, 2, slot) for slot in slots]
    turns += [(t + delay_s, 0, fix) for t, fix in fixes] + [(t, 1, speed) for t, speed in speeds]

    def status(now_s):
        fix = source.at(now_s)
        return fix._replace(speed_mps=speedometer.speed(now_s, fix.speed_mps))

    for now_s, kind, what in sorted(turns, key=lambda turn: turn[:2]):
        cause = None
        if kind == 0:
            taken = datetime.fromtimestamp(START_S + now_s - delay_s, UTC).isoformat()
            report = dict(zip(("lat", "lon", "speed", "track", "eph"), what, strict=True))
            taken_s, fix = source.take(report | {"mode": 3, "time": taken}, now_s, START_S + now_s)
            cause = None if speeds else onsets.take(round(taken_s * SECOND), fix)
        elif kind == 1:
            cause = Cause.BRAKING if speedometer.take(what, now_s, None) else None
        else:
            yield car.beacon(what, status(now_s))
        if cause:
            yield from car.alert(START + round(now_s * SECOND), cause, status(now_s))


def heard(beacons, loss=0.0, seed=0):
    """What a neighbor's applications get of them."""
    me, rng, ticked = Listener("triage"), Random(seed), 0
    for beacon in beacons:
        if rng.random() >= loss:
            me.hear(beacon, delay=MS)
            me.verify()
        if beacon.time - ticked >= SLOT:
            me.receiver.tick(ticked := max(me.now, beacon.time))
    return [typed(BeaconEvent, events.accepted(each, each.at)) for each in me.events(Accepted)]


def warned_at(told, heeding_doubt=True):
    """The times of the warnings that these events raise in a car with no fix."""
    warner, times = Warner(), []
    for event in told:
        for danger in warner.dangers(event if heeding_doubt else replace(event, doubt=None)):
            if warning := danger.warning_for(UNKNOWN):
                danger.mark_warned()
                times.append(warning.time - START_S)
    return times

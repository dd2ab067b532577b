import asyncio
import sys
import time
from statistics import fmean

import pytest

from obud.base.parsers import Endpoint
from obud.daemon.monitoring.health import Health
from obud.daemon.position.gpsd import Gpsd
from obud.protocol.wire.status import Status, displaced
from tests.support.gps import gpsd, live_gpsd
from tests.support.live import Recorder, await_log, free_port, status, until


def test_gpsd_may_be_absent_at_start_and_may_restart(fleet):
    port = free_port()
    car = fleet.vehicle("a", "--gpsd", f"127.0.0.1:{port}")
    for lat in (59.5, -33.25):
        down = until(lambda: (now := status(car))["problems"].get("gpsd") and now["sent"] and now)
        assert f"127.0.0.1:{port}" in down["problems"]["gpsd"]
        assert (down["health"], down["lat"]) == ("degraded", None)
        # With more speed, a place that stays the same would be a fault of its own.
        with gpsd(fleet.folder, port, [(lat, -70.5, 0.2, 45)] * 300):
            up = until(lambda: (now := status(car))["health"] == "ok" and now["lat"] and now)
        assert [up[key] for key in ("lat", "lon", "speed_mps", "heading_deg")] == pytest.approx(
            [lat, -70.5, 0.2, 45], abs=0.001
        )
    await_log(car, str(port))


def test_missing_fields_and_a_lost_fix_are_sent_as_unknown(fleet):
    port = free_port()
    car = fleet.vehicle("a", "--gpsd", f"127.0.0.1:{port}")
    seen = Recorder(car)
    with gpsd(fleet.folder, port, [(59.5, 18.25, None, None)] * 40 + [None] * 300):
        first = until(lambda: [event for event in seen.of("sent") if event["lat"]])[0]
        until(lambda: "no_fix" in status(car)["problems"])
        count = len(seen.of("sent"))
        last = until(lambda: seen.of("sent")[count + 2 :])[-1]
    assert (first["lat"], first["heading_deg"], first["accuracy_m"]) == (59.5, None, None)
    assert (last["lat"], last["lon"], last["speed_mps"]) == (None, None, None)
    assert {event["lat"] for event in seen.of("sent")} == {None, 59.5}


@pytest.mark.parametrize(("every_s", "motion"), [(1, (27, 90)), (2, (None, None))])
def test_a_drive_at_27_mps_is_sent_within_3_m(fleet, every_s, motion):
    port, began = free_port(), time.time()

    def place(moment):
        return displaced((48.1, 11.5), 27 * (moment - began), 0)

    seen = Recorder(fleet.vehicle("a", "--gpsd", f"127.0.0.1:{port}"))
    with live_gpsd(fleet.folder, port, lambda second: (*place(second), *motion), every_s):
        first = until(lambda: [event for event in seen.of("sent") if event["heading_deg"]], 30)[0]
        drive = until(
            lambda: (
                (later := [e for e in seen.of("sent") if e["time"] >= first["time"]])[42:] and later
            )
        )
    errors = [Status(*place(e["time"])).distance_m(Status(e["lat"], e["lon"])) for e in drive]
    print(f"mean error {fmean(errors):.2f} m")
    assert fmean(errors) < 3


def test_gpsd_is_tried_every_second(monkeypatch):
    """A listener that hangs up at once counts the tries, and the pauses are read, not timed."""
    pauses, tries, sleep = [], [], asyncio.sleep

    async def pause(seconds):
        if sys._getframe(1).f_code.co_name == "_stay_connected":
            pauses.append(seconds)
        await sleep(0.01)

    async def main():
        server = await asyncio.start_server(lambda _, w: (tries.append(1), w.close()), "127.0.0.1")
        endpoint = Endpoint(*server.sockets[0].getsockname())
        monkeypatch.setattr(asyncio, "sleep", pause)
        following = asyncio.create_task(Gpsd(endpoint, Health(quiet=True)).run())
        while len(tries) < 8:
            await sleep(0.01)
        following.cancel()
        server.close()

    asyncio.run(asyncio.wait_for(main(), 20))
    assert set(pauses) == {1} and len(pauses) <= len(tries) + 1


def test_fixes_that_come_late_are_reported(fleet):
    car = fleet.vehicle("a", "--gpsd", f"127.0.0.1:{(port := free_port())}")
    car.connect().close()
    with live_gpsd(fleet.folder, port, lambda _: (48.1, 11.5, 0, 0), 1, late_s=3):
        until(lambda: "late_fix" in status(car)["problems"], 30)

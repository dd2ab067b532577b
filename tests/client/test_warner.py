"""Which events warn a driver."""

import asyncio
import json
import subprocess
from copy import deepcopy
from dataclasses import replace

import pytest

from obud.client import AsyncClient, Beacon, Client, Retracted
from obud.client import warner as rules
from obud.client.warner import Warner
from obud.its.encoding import encode
from obud.protocol.wire.status import Status, displaced
from tests.support.etsi import PLAIN_DENM
from tests.support.live import OBUD, Recorder, status, until
from tests.support.senders import start_liar

HERE = (59.35, 18.07)
US = Status(*HERE, 25, 0)


def beacon(time, speed, place=(0, 50), heading=0, **more):
    lat, lon = displaced(HERE, *place)
    fields = {"pseudonym": "a", "by": "signature", "payload": None, "urgent": True} | more
    motion = {"lat": lat, "lon": lon, "speed_mps": speed, "heading_deg": heading}
    return Beacon(time=time, forecast=False, wait_ms=0, accuracy_m=None, **motion, **fields)


def alert(time, speed, *where, **more):
    return beacon(time, speed, *where, alert=True, cause="braking", **more)


def denm(place, number=1, **more):
    message = deepcopy(PLAIN_DENM)
    message["denm"]["management"] |= {
        "eventPosition": dict(zip(("latitude", "longitude"), displaced(HERE, *place), strict=True)),
        "actionID": {"sequenceNumber": number},
        **more,
    }
    return message


def warnings(events, us=US):
    warner, found = Warner(), []
    for event in events:
        for danger in warner.dangers(event):
            if warning := danger.warning_for(us):
                danger.mark_warned()
                found.append(warning)
    return found


def drive(speed_at, seconds):
    north = 50
    for slot in range(seconds * 10):
        north += (speed := speed_at(slot / 10)) / 10
        yield beacon(slot / 10, speed, (0, north))


@pytest.mark.parametrize(
    ("place", "heading", "warned"),
    [
        ((0, 50), 0, True),
        ((3.5, 5), 0, True),  # In the next lane.
        ((25, 200), 20, True),  # In a gentle bend.
        ((0, 50), None, True),
        ((0, -30), 0, False),
        ((-3.5, 50), 180, False),
        ((0, 50), 90, False),
        ((40, 50), 0, False),
        ((0, 400), 0, False),
    ],
)
def test_only_a_stop_ahead_on_our_way_warns(place, heading, warned):
    assert len(warnings([alert(1, 20, place, heading)])) == warned


def test_with_no_fix_of_our_own_any_stop_warns():
    [warning] = warnings([alert(1, 20, (0, -30))], us=Status())
    assert warning.distance_m is None


def test_a_car_warns_around_a_corner_if_we_are_on_its_trail():
    north = [beacon(n / 2, 10, (0, 5 * n - 10)) for n in range(7)]
    east = [beacon(3.5 + n / 2, 10, (5 + 5 * n, 20), 90) for n in range(5)]
    assert len(warnings([*north, *east, alert(5.6, 9, (26, 20), 90)])) == 1


@pytest.mark.parametrize("alerted", [False, True])
def test_each_stop_warns_once(alerted):
    def speed_at(t):
        return 20 - max(min(6 * (t % 5 - 1), 2 * (5 - t % 5)), 0)

    events = list(drive(speed_at, 10))
    if alerted:
        events += [alert(t + 0.05, speed_at(t), (0, 50 + 19 * t)) for t in (1.1, 6.1)]
    found = warnings(sorted(events, key=lambda each: each.time))
    assert [int(each.time) for each in found] == [1, 6]


@pytest.mark.parametrize("hold_s", [0.1, 0.25])
def test_ordinary_braking_warns_nobody(hold_s):
    assert not warnings(drive(lambda t: 25 - 2.8 * (t // hold_s * hold_s), 8))


def test_a_stop_goes_on_across_a_change_of_pseudonym():
    later = [beacon(1.1 + n / 10, 19.4 - 0.6 * n, (0, 52 + 2 * n), pseudonym="b") for n in range(9)]
    assert len(warnings([beacon(0.9, 21), alert(1, 20), *later])) == 1


def test_a_retracted_beacon_is_no_ground_for_a_warning():
    lie = Retracted(pseudonym="a", time=1)
    assert not warnings([beacon(1, 25), lie, beacon(1.1, 23)])


def test_what_came_by_mac_or_hint_must_be_verified_first():
    warner = Warner()
    warner.dangers(beacon(1, 25, by="hint"))
    [danger] = warner.dangers(beacon(1.1, 23, by="mac"))
    assert list(danger.checks()) == [(1.1, ("signed",)), (1, ("signed", "relayed"))]


def test_a_denm_warns_once_by_the_place_of_its_event_and_not_when_it_is_cancelled():
    def told(time, station, *what, **more):
        payload = encode(denm(*what, **more), station, 1.8e9 + time)
        return beacon(time, 0, (0, -50), payload=payload, pseudonym=str(station))

    same = {"detectionTime": 1.7e9, "referenceTime": 1.7e9}
    found = warnings(
        [
            told(1, 1, (0, 500), **same),
            told(2, 1, (0, 500), **same),
            told(3, 1, (0, 490)),  # An update.
            told(4, 2, (0, 500), **same),  # Under its next pseudonym.
            told(5, 1, (0, -100), 2),
            told(6, 1, (0, 100), 3, termination="isCancellation"),
            told(7, 1, (0, 100), 4),
        ]
    )
    assert [(each.kind, round(each.distance_m)) for each in found] == [
        ("hazard", 500),
        ("hazard", 100),
    ]


@pytest.fixture
def road(fleet):
    """Two standing cars, with no heading, 40 m apart."""
    places = {"me": HERE, "ahead": displaced(HERE, 0, 40)}
    cars = [fleet.vehicle(name, "--position", "{},{}".format(*at)) for name, at in places.items()]
    until(lambda: status(cars[0])["neighbors"])
    return cars


def stop(car):
    with Client(car.control) as daemon:
        daemon.set_status(speed_mps=9, heading_deg=0)
        daemon.set_status(speed_mps=7, heading_deg=0)


def test_obud_warn_prints_a_line_for_each_and_outlasts_a_restart(fleet, road):
    me, ahead = road
    command, pipe = [*OBUD, "warn", "--control", me.control], subprocess.PIPE
    with (
        subprocess.Popen([*command, "--json"], stdout=pipe, stderr=pipe, text=True) as exact,
        subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as plain,
    ):
        try:
            assert all("watching" in each.stderr.readline() for each in (exact, plain))
            stop(ahead)
            line, name = json.loads(exact.stdout.readline()), status(ahead)["pseudonym"]
            assert line.keys() == {"kind", "pseudonym", "time", "distance_m"}
            assert (line["kind"], line["pseudonym"], line["distance_m"]) == ("braking", name, 40)
            assert f"BRAKING 40 m ahead, from {name[:8]}" in plain.stdout.readline()
            me.process.terminate()
            assert "no warnings until" in exact.stderr.readline()
            me.process.wait()
            me = fleet.vehicle("me", "--position", "{},{}".format(*HERE))
            assert "watching" in exact.stderr.readline()
            until(lambda: status(me)["neighbors"])
            with Client(ahead.control) as daemon:
                daemon.send(denm((0, 200)), repeat=3)
            assert json.loads(exact.stdout.readline())["kind"] == "hazard"
        finally:
            exact.kill(), plain.kill()


def test_neither_client_warns_of_a_denm_that_its_sender_has_not_signed(fleet):
    me, honest = fleet.vehicle("me", "--verify-ms", 60, "--beacon-hz", 0), fleet.vehicle("honest")
    seen = Recorder(me)
    until(lambda: seen.of("beacon"))

    def a_lie_passes():
        """A liar may be caught before its first DENM, and then the next one tries."""
        caught = len(seen.of("distrusted"))
        liar = start_liar(fleet, "sealed-lie", f"liar-{caught}")
        until(lambda: seen.of("distrusted")[caught:], 40)
        liar.process.kill()
        return any(each["payload"] and each["urgent"] for each in seen.of("beacon"))

    async def first_warnings():
        with Client(me.control) as blocking:
            async with AsyncClient(me.control) as daemon:
                ours, theirs = daemon.warnings(timeout_s=40), blocking.warnings(timeout_s=40)
                both = asyncio.gather(anext(ours), asyncio.to_thread(next, theirs))
                await asyncio.to_thread(until, a_lie_passes, 60)
                stop(honest)
                return await both

    names = [each.pseudonym for each in asyncio.run(first_warnings())]
    assert names == [status(honest)["pseudonym"]] * 2


def test_a_doubted_sender_raises_no_warning_until_the_doubt_has_ended():
    payload = encode(denm((0, 200)), 1, 1.8e9)
    alarms = [alert(0.05, 20), beacon(0.1, 20, payload=payload)]
    doubted = [replace(each, doubt="speed") for each in alarms]
    assert not warnings([beacon(0, 25), *doubted])
    later = [replace(each, time=each.time + 4) for each in alarms]
    assert [each.kind for each in warnings([*doubted, *later])] == ["braking", "hazard"]


def test_a_doubted_speed_is_not_compared_with():
    assert not warnings([beacon(0, 25), beacon(0.1, 40, doubt="speed"), beacon(0.2, 25)])


def test_the_cars_and_denms_that_are_followed_are_bounded(monkeypatch):
    monkeypatch.setattr(rules, "NEIGHBORS", 4)
    monkeypatch.setattr(rules, "HAZARDS", 6)
    warner = Warner()
    for n in range(20):
        payload = encode(denm((0, 100), n), 1, 1.8e9)
        assert warner.dangers(beacon(n, 20, pseudonym=str(n), payload=payload))
    assert (len(warner._followed), len(warner._hazards)) == (4, 6)

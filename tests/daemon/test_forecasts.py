"""Forecasts between real daemons."""

import time
from random import Random

import pytest

from obud.base import clock
from obud.base.units import SECOND
from obud.client import Client, events
from obud.lab.attacks.base import wrong_signature
from obud.lab.flood import transmitter
from obud.pki.credentials import Credentials
from obud.protocol.schedule import Schedule
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import UNKNOWN
from tests.support.air import masquerade
from tests.support.live import Recorder, free_port, scrape, status, total, until


def share_sealed(seen, count=30):
    first = len(seen.of("beacon"))
    events = until(lambda: (new := seen.of("beacon")[first + 5 :])[count:] and new)
    assert all(event["by"] == "mac" for event in events if event["forecast"])
    return sum(event["forecast"] for event in events) / len(events)


@pytest.mark.parametrize("flags", [("--cam",), ("--beacon-hz", 5)])
def test_a_moving_car_is_accepted_on_arrival_and_all_say_so(fleet, flags):
    (track := fleet.folder / "drive.csv").write_text("time,lat,lon\n0,59,18\n600,59.1,18\n")
    port, car = free_port(), fleet.vehicle("car", "--track", track, *flags)
    seen = Recorder(me := fleet.vehicle("me", "--metrics", f"127.0.0.1:{port}"))
    until(lambda: share_sealed(seen, 15) > 0.8)  # A sender that stalls misses a few.
    with Client(car.control) as daemon:
        daemon.set_payload(b"standing")
    until(lambda: seen.of("beacon")[-1]["payload"] == b"standing".hex())
    until(lambda: share_sealed(seen, 15) > 0.8)
    assert 20 < status(me)["forecast"] <= total(scrape(port), "obud_beacons_forecast_total")
    with Client(me.control) as daemon:
        until(lambda: daemon.neighbors()[0].forecast)


def test_a_speed_that_an_application_sets_goes_out_exactly(fleet):
    seen = Recorder(car := fleet.vehicle("car", "--position", "59,18"))
    with Client(car.control) as daemon:
        for speed in (10, 10.05, 10.1, 10.02):
            daemon.set_status(speed_mps=speed)
            count = len(seen.of("sent"))
            assert until(lambda n=count: seen.of("sent")[n + 3 :])[0]["speed_mps"] == speed


def test_they_can_be_turned_off_in_the_config(fleet):
    (config := fleet.folder / "obud.toml").write_text("forecasts = false")
    pair = fleet.vehicle("off", "--config", config), fleet.vehicle("on", "--forecasts", "on")
    assert [share_sealed(seen, 8) for seen in list(map(Recorder, pair))] == [0, 0]


@pytest.mark.parametrize("verdict", ["signed", "relayed", "false"])
def test_verify_tells_a_relays_copy_from_a_lie(fleet, verdict):
    me = fleet.vehicle("me", "--beacon-hz", 0, "--spot-share", 0, "--verify-ms", 400)
    seen, schedule = Recorder(me), Schedule(lambda *_: (), forecasts=True)
    sender = Sender(Credentials.load(fleet.enroll("car")).at(clock.now()))
    schedule.change_pseudonym(sender, 0)

    def send_one(alter=lambda beacon: beacon):
        slot = schedule.next_slot(clock.now())
        time.sleep(max(slot - clock.now(), 0) / SECOND)
        out.send((beacon := alter(Beacon(schedule.beacon(slot, UNKNOWN)))).raw)
        return beacon

    def relayed(true):
        return masquerade(true, status=true.status, hints=true.hints)

    with transmitter(fleet.channel) as out, Client(me.control) as client:
        until(lambda: send_one() and any(event["forecast"] for event in seen.of("beacon")))
        if verdict == "false":
            sender.sign = lambda _: wrong_signature(Random(1))
            # Of the last, neither its own signature is valid nor that of a beacon that sealed it.
            wanted = [send_one().digest.hex() for _ in range(3)][2:]
        else:
            last = send_one(relayed if verdict == "relayed" else lambda true: true)
            wanted = [last.digest.hex()]
        [event, *_] = until(
            lambda: [each for each in seen.of("beacon") if each["digest"] in wanted]
        )
        proof = client.verify(events.typed(events.Beacon, event))
    assert (proof.verdict, proof.valid) == (verdict, verdict == "signed")
    assert (proof.sealer is not None) == (verdict == "relayed")
    assert proof.sealer is None or (
        Beacon(proof.sealer).signed() and last.seal in Beacon(proof.sealer).seals
    )

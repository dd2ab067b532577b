"""Alerts between real daemons."""

import time

import pytest

from obud.client import Beacon, Client, DaemonError, Unsent
from tests.support.etsi import PLAIN_DENM
from tests.support.live import Recorder, free_port, scrape, status, total, until


def acquainted(fleet, *flags):
    """A sender and a receiver that has accepted its forecasts, and what each tells its clients."""
    pair = fleet.vehicle("a", "--position", "59,18", *flags), fleet.vehicle("b", *flags)
    said, heard = map(Recorder, pair)
    until(lambda: len(heard.of("beacon")) > 3)
    return *pair, said, heard


def more_beacons(heard, count):
    wanted = len(heard.of("beacon")) + count
    until(lambda: len(heard.of("beacon")) >= wanted)


def test_a_stop_leaves_at_once_under_flood_and_shows_in_events_and_metrics(fleet):
    ports = free_port(), free_port()
    a = fleet.vehicle("a", "--metrics", f"127.0.0.1:{ports[0]}", "--position", "59,18")
    b = fleet.vehicle("b", "--metrics", f"127.0.0.1:{ports[1]}")
    said, heard = Recorder(a), Recorder(b)
    fleet.flooder("flood", "--rate", 1000, "--seconds", 60, "--attack", "false-alerts")
    until(lambda: status(b)["dropped"].get("bad_token") and heard.of("beacon"))
    with Client(a.control) as car, Client(b.control) as other:
        events = other.events(timeout_s=20)
        car.set_status(speed_mps=25)
        before = time.time()
        car.set_status(speed_mps=20)
        after = time.time()
        alert = next(each for each in events if isinstance(each, Beacon) and each.alert)
        assert (alert.cause, alert.by, alert.speed_mps) == ("braking", "signature", 20)
        assert alert.urgent and before <= alert.time <= after
        assert other.verify(alert).verdict == "signed"
    more_beacons(heard, 3)
    assert [each["time"] for each in said.of("alerted")] == [alert.time]
    assert sum(each["alert"] for each in heard.of("beacon")) == 1
    assert total(scrape(ports[0]), "obud_alerts_sent_total", cause="braking") == 1
    for name in ("obud_alerts_accepted_total", "obud_alert_age_seconds_count"):
        assert total(scrape(ports[1]), name) == 1


@pytest.mark.parametrize(
    ("flags", "alerts"),
    [
        ((), 1),
        (("--policy", "signed-only"), 1),
        (("--alerts", "off"), 0),
        (("--policy", "paper"), 0),
        (("--policy", "verify-all"), 0),
    ],
)
@pytest.mark.parametrize("repeat", [1, 3])
def test_a_denm_comes_as_often_as_it_was_booked_with_alerts_or_without(
    fleet, flags, alerts, repeat
):
    a, _, said, heard = acquainted(fleet, *flags)
    with Client(a.control) as car:
        car.send(PLAIN_DENM, repeat=repeat)
    until(lambda: sum(bool(each["payload"]) for each in said.of("sent")) == repeat)
    more_beacons(heard, 4)
    assert sum(bool(each["payload"]) for each in heard.of("beacon")) == repeat
    assert len(said.of("alerted")) == alerts


def test_a_sensors_readings_come_through_the_socket(fleet):
    a, _, _, heard = acquainted(fleet)
    with Client(a.control) as car:
        until(lambda: car.set_motion(speed_mps=25) or heard.of("beacon")[-1]["speed_mps"] == 25)
        assert status(a)["speed_sensor"] == "motion"
        began = time.monotonic()

        def brake():
            car.set_motion(speed_mps=max(25 - 8 * (time.monotonic() - began), 0))
            return [each["cause"] for each in heard.of("beacon") if each["alert"]]

        assert until(brake) == ["braking"]
    with a.connect() as control:
        for wrong in (None, {}, {"speed_mps": -1}, {"speed_mps": "1"}, {"speed_mps": 1, "lat": 2}):
            with pytest.raises(DaemonError, match="speed_mps"):
                control.request("set", motion=wrong)


def test_a_client_learns_that_its_own_message_was_given_up(fleet):
    (a := fleet.vehicle("a", "--beacon-hz", 0)).connect().close()
    with Client(a.control) as ours, Client(a.control) as theirs:
        events = ours.events(timeout_s=20)
        theirs.send(b"theirs", within_s=0)
        ours.send(b"ours", within_s=0.2)
        assert next(events) == Unsent(payload=b"ours", reason="expired")

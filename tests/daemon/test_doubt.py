"""Doubt among real daemons: from a faulty source or a liar, to each place that shows it."""

import json

from obud.client import Client
from tests.support.etsi import PLAIN_DENM
from tests.support.live import Recorder, free_port, obud, scrape, status, total, until
from tests.support.mqtt import Mosquitto
from tests.support.senders import start_liar


def test_a_frozen_fix_shows_everywhere_raises_no_warning_and_ends_by_itself(fleet):
    port, records = free_port(), fleet.folder / "records"
    me = fleet.vehicle("me", "--position", "59.35,18.07", "--metrics", f"127.0.0.1:{port}")
    broken = fleet.vehicle("broken", "--position", "59.35036,18.07", "--cam")
    events, mqtt = Recorder(me), Mosquitto(fleet)
    recorders = [fleet.recorder(car, records / car.name) for car in (me, broken)]
    mqtt.bridge(me)
    until(lambda: mqtt.heard("me/out/cam") and all(records.glob("*/*")))
    assert mqtt.heard("me/out/cam")[0]["doubt"] is None and status(broken)["health"] == "ok"

    with Client(broken.control) as car, Client(me.control) as driver:

        def doubted(speed_mps):
            car.set_status(speed_mps=speed_mps, heading_deg=0)
            return [each.doubt for each in driver.neighbors()] == ["position"]

        until(lambda: doubted(20) and "motion" in status(broken)["problems"])
        assert "position" in status(broken)["problems"]["motion"]
        assert total(scrape(port), "obud_doubted_neighbors") == 1
        until(lambda: doubted(20) and mqtt.heard("me/out/cam")[-1]["doubt"] == "position")

        warnings = driver.warnings(timeout_s=20)
        car.send(PLAIN_DENM)
        until(lambda: doubted(14) and sum(each["alert"] for each in events.of("beacon")) == 2)
        assert {each["doubt"] for each in events.of("beacon") if each["alert"]} == {"position"}

        def mended():
            car.set_status(speed_mps=0, heading_deg=0)
            return status(broken)["health"] == "ok" and not status(me)["doubted_neighbors"]

        until(mended)
        mended_at = status(me)["time"]
        car.set_status(speed_mps=9, heading_deg=0)
        car.set_status(speed_mps=7, heading_deg=0)
        assert next(warnings).time > mended_at

    count = status(me)["doubted"]["position"]
    assert total(scrape(port), "obud_beacons_doubted_total", reason="position") == count > 20
    assert f"{count} position" in obud("status", "--control", me.control).stdout
    assert not events.of("distrusted") and status(me)["health"] == "ok"
    for recorder in recorders:
        recorder.process.terminate()
        recorder.process.wait()
    incidents = json.loads(obud("report", records, "--json").stdout)["incidents"]
    told = {(each["kind"], each["subject"], each["detail"]) for each in incidents}
    assert told == {("doubt", "broken", "position"), ("fault", "broken", "motion")}


def test_the_flood_tool_tells_a_lie_that_is_doubted(fleet):
    me = fleet.vehicle("me")
    start_liar(fleet, "reversed-heading")
    until(lambda: status(me)["doubted"]["heading"] > 10)
    with Client(me.control) as driver:
        assert [(each.doubt, each.trusted) for each in driver.neighbors()] == [("heading", True)]

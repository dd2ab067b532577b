"""Real daemons and recorders, the report on them, and both pages in a real browser."""

import csv
import signal

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from obud.base import clock
from obud.client import Client
from obud.lab.bench.trial import MadeUpTrial
from obud.protocol.wire.status import displaced
from tests.support.browser import each
from tests.support.etsi import PLAIN_DENM
from tests.support.live import free_port, obud, status, until
from tests.support.records import report, seconds, write

HERE = (59.35, 18.07)


def at(metres):
    return "--position", ",".join(map(str, displaced(HERE, metres, 0)))


def wait_for_beacons(vehicle, count):
    wanted = status(vehicle)["sent"] + count
    until(lambda: status(vehicle)["sent"] >= wanted, 60)


def test_the_report_finds_loss_and_range_across_changes_restarts_and_gaps(fleet):
    places = {"a": 0, "b": 45, "c": 95, "far": 205, "unrecorded": 20}
    radio = ("--loss", 0.1, "--range-m", 100, "--verify-ms", 0)
    for name in places:
        fleet.authority.enroll(name, fleet.folder / name, clock.now(), 0.1, 5)
    cars = {name: fleet.vehicle(name, *at(metres), *radio) for name, metres in places.items()}
    folders = {name: fleet.folder / f"record-{name}" for name in list(places)[:4]}
    recorders = {name: fleet.recorder(cars[name], out) for name, out in folders.items()}
    wait_for_beacons(cars["c"], 50)
    recorders["a"].process.kill()
    cars["b"].process.terminate()
    recorders["c"].process.send_signal(signal.SIGSTOP)
    wait_for_beacons(cars["c"], 40)
    recorders["c"].process.send_signal(signal.SIGCONT)
    fleet.vehicle("b", *at(45), *radio), fleet.recorder(cars["a"], folders["a"])
    wait_for_beacons(cars["c"], 210)
    found = report(*folders.values(), "--authority", fleet.authority.folder)
    near = [found["pairs"][a, b] for a in "abc" for b in "abc" if a != b]
    sent, accepted = (sum(pair[name] for pair in near) for name in ("sent", "accepted"))
    assert sent > 1100 and accepted / sent == pytest.approx(0.9, abs=0.03)
    assert max(pair["range_m"] for pair in near) == pytest.approx(95, abs=1)
    assert all(30 < pair["age_ms"]["mean"] < 400 or pair["age_ms"]["p95"] < 400 for pair in near)
    [beyond] = found["pairs"]["far", "c"]["by_distance"]
    assert beyond["from_m"] in (100, 110) and beyond["sent"] > 100 and beyond["accepted"] == 0
    stranger = found["pairs"]["unrecorded", "a"]
    assert stranger["sent"] is None and stranger["accepted"] > 100
    assert found["summary"]["range_m"] == 100
    assert found["summary"]["in_range"]["delivery"] == pytest.approx(0.9, abs=0.03)
    assert {each["vehicle"] for each in found["timeline"] if each["kind"] == "gap"} >= set("abc")
    assert {oct(p.stat().st_mode)[-2:] for p in (folders["a"], *folders["a"].iterdir())} == {"00"}


def test_the_demo_makes_a_report(tmp_path):
    flags = ("--vehicles", 2, "--attackers", 0, "--seconds", 2, "--port", free_port())
    assert obud("demo", *flags, "--report", tmp_path).returncode == 0
    assert "car-1" in (tmp_path / "report.html").read_text()
    assert all(int(row["accepted"]) for row in csv.DictReader((tmp_path / "pairs.csv").open()))


def test_the_map_replays_with_pause_seek_speed_zoom_and_details(browser, fleet):
    me, far, near = (fleet.vehicle(n, *at(m)) for n, m in (("me", 0), ("far", 80), ("near", 30)))
    until(
        lambda: far.connect() and near.connect() and me.connect() and status(me)["neighbors"] == 2
    )
    recorder, port = fleet.recorder(me, fleet.folder / "record"), free_port()
    wait_for_beacons(me, 20)
    where = dict(zip(("latitude", "longitude"), displaced(HERE, 50, 10), strict=True))
    management = PLAIN_DENM["denm"]["management"] | {"eventPosition": where}
    with Client(near.control) as car:
        car.send({"denm": PLAIN_DENM["denm"] | {"management": management}})
    wait_for_beacons(me, 25)
    recorder.process.terminate()
    recorder.process.wait()
    view = fleet.spawn("view", "view", "--replay", fleet.folder / "record", "--port", port)
    until(lambda: str(port) in view.log.read_text())
    browser.get(f"http://127.0.0.1:{port}/")
    until(lambda: each(browser, "#player:not([hidden])"))
    Select(browser.find_element("id", "speed")).select_by_value("4")
    until(lambda: each(browser, "#pause") == ["Play"])  # It has reached the end.
    until(lambda: each(browser, "#hazards text") == ["DENM accident"])
    assert each(browser, "#rows td:nth-child(2)") == ["30 m", "80 m"]
    assert len(each(browser, "#trails polyline")) == 3
    seek = "s = document.getElementById('seek'); s.value = 1; s.dispatchEvent(new Event('input'))"
    browser.execute_script(seek)
    until(lambda: not each(browser, "#hazards g") and len(each(browser, "#cars g")) == 3)
    assert each(browser, "#seek", "e.value") == ["1"]

    def spots():
        return each(browser, "#cars g", "(m => [m.e, m.f])(e.transform.baseVal[0].matrix)")

    grid, area = each(browser, "#scale"), browser.find_element("id", "map")
    browser.find_element("id", "further").click()
    until(lambda: each(browser, "#scale") != grid)
    before = spots()[0]
    ActionChains(browser).drag_and_drop_by_offset(area, 0, 60).perform()
    until(lambda: spots()[0] == pytest.approx([before[0], before[1] + 60], abs=3))
    (x, y), size = spots()[0], area.size
    offset = x - size["width"] / 2, y - size["height"] / 2
    ActionChains(browser).move_to_element_with_offset(area, *offset).click().perform()
    until(lambda: "accepted by" in "".join(each(browser, "#details:not([hidden])")))
    assert not [line for line in browser.get_log("browser") if line["level"] == "SEVERE"]


def test_a_replay_of_several_records_names_the_cars_and_changes_sides(browser, fleet):
    folders, port = MadeUpTrial(4, 1, 100, 10).write(fleet.folder / "records"), free_port()
    write(fleet.folder / "records/far", "<b>far", seconds(0, 100, north_m=450))
    view = fleet.spawn("view", "view", "--replay", folders[1], folders[0].parent, "--port", port)
    until(lambda: str(port) in view.log.read_text())
    browser.get(f"http://127.0.0.1:{port}/")

    def neighbors():
        return sorted(each(browser, "#rows td:first-child"))

    until(lambda: neighbors() == ["car-1", "rsu-1", "rsu-2"])
    assert each(browser, "#cars .unheard text") == ["<b>far"]
    seek = "s = document.getElementById('seek'); s.value = 61; s.dispatchEvent(new Event('input'))"
    browser.find_element("id", "pause").click()
    browser.execute_script(seek)
    until(lambda: "08:01:01" in each(browser, "#moment")[0])
    Select(browser.find_element("id", "vehicle")).select_by_visible_text("rsu-2")
    until(lambda: neighbors() == ["car-1", "car-2", "rsu-1"])
    assert "08:01:01" in each(browser, "#moment")[0]
    assert not [line for line in browser.get_log("browser") if line["level"] == "SEVERE"]

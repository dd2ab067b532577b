"""Real daemons and recorders, the report on them, and both pages in a real browser."""

import csv
import gzip
import json
import os
import shutil
import signal
from pathlib import Path

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from obud.base import clock
from obud.client import Client
from obud.protocol.wire.status import displaced
from obud.tools.records import files
from obud.tools.records.writer import Writer
from tests.support.browser import each
from tests.support.etsi import PLAIN_DENM
from tests.support.live import assert_refused, free_port, obud, status, until

HERE = (59.35, 18.07)
SAMPLE = Path(__file__).parent / "record-version-1"
"""Two cars of the demo. Later versions must go on reading it."""


def at(metres):
    return "--position", ",".join(map(str, displaced(HERE, metres, 0)))


def report(*arguments):
    result = obud("report", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)
    return found | {"pairs": {(p["sender"], p["receiver"]): p for p in found["pairs"]}}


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
    assert {each["vehicle"] for each in found["timeline"] if each["kind"] == "gap"} >= set("abc")
    assert {oct(p.stat().st_mode)[-2:] for p in (folders["a"], *folders["a"].iterdir())} == {"00"}


@pytest.mark.parametrize("erase_oldest", [False, True])
def test_the_budget_holds_and_erases_only_when_told(tmp_path, erase_oldest):
    writer = Writer(tmp_path, 5000, erase_oldest)
    for second in range(10):
        writer.write(os.urandom(1000), "a", second)
        writer.end()
    kept = files.files_in(tmp_path)
    assert sum(path.stat().st_size for path in kept) <= 5000
    assert list(map(files.number_of, kept)) == ([7, 8, 9, 10] if erase_oldest else [1, 2, 3, 4])
    assert_refused(obud("record", "--control", "x", "--out", tmp_path), 1, "another recorder")


def rewritten(tmp_path, change):
    folder = Path(shutil.copytree(SAMPLE / "car-1", tmp_path / "car-1"))
    [path] = files.files_in(folder)
    path.write_bytes(gzip.compress(change(gzip.decompress(path.read_bytes()))))
    return folder, path


def test_a_cut_off_damaged_or_foreign_file_gives_what_it_has_and_a_newer_one_is_refused(tmp_path):
    odd = [b"[]", b"\xff", b"[" * 99_999, b'{"event": "beacon", "time": NaN}', b'{"event": []}']
    folder, path = rewritten(
        tmp_path, lambda text: text.replace(b"\n", b"\n%s\n" % b"\n".join(odd), 1)
    )
    whole = report(folder, SAMPLE / "car-2")["pairs"]["car-2", "car-1"]
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    (folder / "000002-0.jsonl.gz").write_text("a shopping list")
    cut = report(folder, SAMPLE / "car-2")["pairs"]["car-2", "car-1"]
    assert 0 < cut["sent"] < whole["sent"] and cut["delivery"] == whole["delivery"] == 1
    said = obud("report", folder, "--json").stderr
    assert all(words in said for words in ("cut off", "no record", "damaged lines"))
    (folder / "000002-0.jsonl.gz").write_bytes(gzip.compress(b'{"obud": "record", "version": 2}'))
    assert_refused(obud("report", folder, "--json"), 1, "newer obud")
    assert_refused(obud("view", "--replay", tmp_path), 2, "holds no record")


def test_outside_text_stays_text_in_the_page_and_the_csv(browser, tmp_path):
    name = "=1+<img src=x onerror=document.title=1>"
    folder, _ = rewritten(tmp_path, lambda text: text.replace(b"car-1", name.encode()))
    assert obud("report", folder, SAMPLE / "car-2", "--out", tmp_path / "out").returncode == 0
    browser.get((tmp_path / "out/report.html").as_uri())
    assert name in each(browser, "td") and not each(browser, "img")
    assert len(each(browser, ".plots polyline")) == 2 and each(browser, "#timeline .flood")
    for table in ("pairs", "distance", "timeline"):
        cells = [c for row in csv.reader((tmp_path / f"out/{table}.csv").open()) for c in row]
        assert f"'{name}" in cells and name not in cells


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

"""The page in a real browser, against real daemons."""

import json
from contextlib import suppress

from obud.client import Client
from tests.support.browser import each
from tests.support.etsi import PLAIN_DENM
from tests.support.live import ROOT, free_port, get, obud, status, until
from tests.support.senders import start_liar

MARKUP = "<img src=x onerror=document.title='owned'>"


def open_page(browser, fleet, control, port):
    view = fleet.spawn("view", "view", "--control", control, "--port", port)
    until(lambda: str(port) in view.log.read_text())
    browser.get(f"http://127.0.0.1:{port}/")
    return view


def test_the_page_shows_neighbors_and_flood_and_recovers(browser, fleet):
    port, here = free_port(), ("--position", "59.3498,18.0707")
    me = fleet.vehicle("me", *here)
    moving = fleet.vehicle("moving", "--track", ROOT / "examples/track.csv")
    fleet.vehicle("nowhere")
    view = open_page(browser, fleet, me.control, port)

    def recovered():
        return len(each(browser, "#rows tr")) == 2 and len(each(browser, "#cars g")) == 2

    until(recovered)
    assert each(browser, "#sign") == ["No flood"]
    where = "e.getAttribute('transform')"
    first = each(browser, "#cars g:not(.me)", where)
    until(lambda: each(browser, "#cars g:not(.me)", where) != first)
    distance = each(browser, "#rows td:nth-child(2)")
    until(lambda: each(browser, "#rows td:nth-child(2)") != distance)
    colors = "getComputedStyle(e).color"
    until(lambda: each(browser, "#cars g", colors) == ["rgb(183, 156, 255)", "rgb(255, 255, 255)"])

    fleet.flooder("flood", "--rate", 1000, "--seconds", 90)
    until(
        lambda: (
            each(browser, "#sign.flood")
            and "L" in each(browser, "#queue path", "e.getAttribute('d')")[0]
        )
    )
    with Client(moving.control) as car:
        car.set_payload(MARKUP.encode())
        until(lambda: MARKUP in each(browser, "#rows td"))
        assert browser.title == "obud" and not each(browser, "img")
        car.send(PLAIN_DENM)
        until(lambda: each(browser, "#cars circle.urgent"))
        until(lambda: "DENM accident" in each(browser, "#rows td"))
        car.set_rate(0)
        until(
            lambda: any(
                float(o) < 0.7 for o in each(browser, "#cars g", "e.getAttribute('opacity')")
            )
        )
        car.set_rate(10)
    assert not [line for line in browser.get_log("browser") if line["level"] == "SEVERE"]

    for member, restart in [
        (me, lambda: fleet.vehicle("me", *here)),
        (view, lambda: fleet.spawn("view", "view", "--control", me.control, "--port", port)),
    ]:
        member.process.kill()
        until(lambda: each(browser, "#sign") == ["Reconnecting"] and not each(browser, "#cars g"))
        restart()
        until(lambda: recovered() and each(browser, "#sign.flood"))

    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert each(browser, "html", "e.scrollWidth") == [360]
    assert each(browser, "#map", "e.getBoundingClientRect().width")[0] > 300
    assert get(port, "/state", {"Host": "rebound.example"})[0] == 403


def test_a_stop_ahead_shows_on_the_map_in_its_replay_and_in_the_report(browser, fleet):
    def shows_it():
        banner = each(browser, "#warning:not([hidden])")
        return banner + each(browser, "#cars .alert") == ["BRAKING 40 m ahead", "alert: braking"]

    me = fleet.vehicle("me", "--position", "59.35,18.07")
    ahead, record = fleet.vehicle("ahead", "--position", "59.35036,18.07"), fleet.folder / "record"
    view, recorder = open_page(browser, fleet, me.control, free_port()), fleet.recorder(me, record)
    until(lambda: each(browser, "#rows tr"))
    assert each(browser, "#warning[hidden]")
    with Client(ahead.control) as car:
        car.set_status(speed_mps=9, heading_deg=0)
        car.set_status(speed_mps=7, heading_deg=0)
    until(shows_it)
    sent = status(me)["sent"]
    until(lambda: status(me)["sent"] > sent + 15)
    recorder.process.terminate()
    until(lambda: each(browser, "#warning[hidden]"))
    view.process.terminate()

    [pair] = json.loads(obud("report", record, "--json").stdout)["pairs"]
    assert pair["alerts"] == 1 and pair["alert_wait_ms"]["mean"] > 0
    replay = fleet.spawn("replay", "view", "--replay", record, "--port", port := free_port())
    until(lambda: str(port) in replay.log.read_text())
    browser.get(f"http://127.0.0.1:{port}/")
    until(shows_it, 40)


def test_the_demo_serves_a_map_of_moving_vehicles(browser, fleet):
    port = free_port()
    flags = ("--vehicles", 3, "--attackers", 0, "--port", fleet.channel.port, "--seconds", 60)
    fleet.spawn("demo", "demo", *flags, "--view", "--view-port", port)

    def serving():
        with suppress(OSError):
            return get(port, "/")[0] == 200

    until(serving, 60)
    browser.get(f"http://127.0.0.1:{port}/")
    speeds = until(lambda: len(found := each(browser, "#rows td:nth-child(3)")) == 2 and found)
    assert all(speed.endswith(" km/h") for speed in speeds) and set(speeds) != {"0 km/h"}


def test_a_doubted_sender_is_marked_on_the_map_and_in_its_replay(browser, fleet):
    def shows_it():
        marks = each(browser, "#cars text.doubted") + each(browser, "#rows td.doubted")
        return marks == ["doubt: speed", "doubted"] and each(browser, "#cars circle.doubted")

    me, record = fleet.vehicle("me"), fleet.folder / "record"
    view, recorder = open_page(browser, fleet, me.control, free_port()), fleet.recorder(me, record)
    start_liar(fleet, "random-speed")
    until(lambda: shows_it() and status(me)["doubted"]["speed"] > 40)
    assert not each(browser, "#cars circle.urgent")
    recorder.process.terminate()
    recorder.process.wait()
    view.process.terminate()
    replay = fleet.spawn("replay", "view", "--replay", record, "--port", port := free_port())
    until(lambda: str(port) in replay.log.read_text())
    browser.get(f"http://127.0.0.1:{port}/")
    until(shows_it, 40)

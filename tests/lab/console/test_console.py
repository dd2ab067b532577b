"""The console of a lab with real daemons."""

import json
import os
from pathlib import Path

import pytest

from tests.support.browser import each
from tests.support.live import get, scrape, total, until
from tests.support.scenarios import CALM, TWO_GROUPS, running, scenario

pytestmark = pytest.mark.alone


def photograph(browser, name):
    """For people to look at: SCREENSHOTS names a folder."""
    for size, (width, height) in {"phone": (390, 1750), "desktop": (1360, 860)}.items():
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        drawn = browser.find_element("css selector", "#cars circle")
        until(
            lambda drawn=drawn: drawn not in browser.find_elements("css selector", "#cars circle")
        )
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        if folder := os.environ.get("SCREENSHOTS"):
            browser.save_screenshot(Path(folder, f"{name}-{size}.png"))


def test_a_browser_starts_an_attack_cuts_a_link_and_makes_a_car_brake(tmp_path, browser):
    def click(selector):
        browser.find_element("css selector", selector).click()

    def plotted(column, group):
        last = each(browser, f"#{column} path[data-group='{group}']", "e.dataset.last")
        return float(last[0]) if last and last[0] else -1

    def last_beacon_of(name):
        return "".join(each(browser, f"#others tr[data-key='{name}'] td:nth-child(3)"))

    def choose(name):
        click(f"#car option:nth-child({each(browser, '#car option').index(name) + 1})")

    path = scenario(tmp_path, "neighbors = 20\ngps = 10", phases=CALM.format(300))
    with running(path) as console:
        browser.get(f"http://127.0.0.1:{console.port}/")
        until(lambda: " by " in last_beacon_of("theirs-1") and plotted("neighbors", "theirs") == 20)
        assert len(each(browser, "#cars circle")) == 81 and not each(browser, "#attackers path")
        until(lambda: 0 <= plotted("queued", "theirs") < 50)

        click("#start")
        until(lambda: plotted("queued", "theirs") > 2000 and each(browser, "#queued rect.attack"))
        until(lambda: plotted("wait_ms", "theirs") > 3 * plotted("wait_ms", "ours") > 0)
        assert len(each(browser, "#attackers path")) == 4 == len(each(browser, "#ranges .attacker"))

        click("#others tr[data-key='theirs-1'] button")
        until(lambda: last_beacon_of("theirs-1") == "unknown" and each(browser, "#links line"))
        until(lambda: plotted("neighbors", "theirs") == 19)
        photograph(browser, "console")
        click("#others tr[data-key='theirs-1'] button")
        until(lambda: " by " in last_beacon_of("theirs-1"))

        click("#attack option:nth-child(3)")
        click("#start")
        until(lambda: each(browser, "#sign") == ["console-2: 4 \xd7 250/s masquerade"])
        click("#stop")
        until(lambda: not each(browser, "#attackers path"))

        for braking in ("ours-2", each(browser, "#others td:first-child")[-1]):
            choose(braking)
            click("#brake")
            until(lambda name=braking: console.knows("ours-1").get(name, {}).get("urgent"))
        until(lambda: "crowd" in each(browser, "#knows")[0])
        assert not [line for line in browser.get_log("browser") if line["level"] == "SEVERE"]
    until(lambda: "has ended" in each(browser, "#sign")[0])
    outcome = json.loads((tmp_path / "out/results.json").read_text())
    attacks = [(row["name"], row["attack"]) for row in outcome["phases"]]
    assert attacks[1:] == [
        ("console-1", "random"),
        ("console-2", "masquerade"),
        ("console-3", None),
    ]
    assert len(outcome["changes"]) == 7


def test_no_other_sites_page_can_drive_the_console_or_read_it(tmp_path, browser):
    markup = "<img src=x onerror=alert(1)>"
    groups = TWO_GROUPS.replace("theirs", markup)
    with running(scenario(tmp_path, groups=groups, phases=CALM.format(300))) as console:
        port, attack = console.port, {"attackers": 1}
        for headers in (
            {"Origin": "http://example.org"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Origin": "null"},
            {"Host": f"example.org:{port}", "Origin": f"http://example.org:{port}"},
            {"Content-Type": "text/plain"},
        ):
            assert console.post("/attack", attack, **headers)[0] == 403
        for path in ("/", "/state", "/metrics"):
            assert get(port, path, {"Host": "127.0.0.1.example.org"})[0] == 403
        assert get(port, "/attack")[0] == 404

        browser.get(f"http://localhost:{port}/nothing")  # Another origin, with no policy of ours.
        browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})
        browser.refresh()
        tries = """
            const [url, done] = arguments, post = {method: "POST", body: '{"attackers": 1}'};
            const json = {headers: {"Content-Type": "application/json"}};
            const all = [{...post, ...json}, {...post, mode: "no-cors"}].map((o) => fetch(url, o));
            Promise.allSettled(all).then((each) => done(each.map((one) => one.status)));
        """
        outcomes = browser.execute_async_script(tries, f"http://127.0.0.1:{port}/attack")
        assert outcomes == ["rejected", "fulfilled"] and not console.ask("/state")["attackers"]

        browser.get(f"http://localhost:{port}/")
        until(
            lambda: f"{markup}-1" in each(browser, "#car option") and each(browser, "#queued svg")
        )
        assert not each(browser, "img")


def test_a_wrong_order_is_refused_with_its_cause_and_series_bear_the_scenarios_names(tmp_path):
    with running(scenario(tmp_path, phases=CALM.format(300))) as console:
        for path, terms, words in (
            ("/attack", {"attackers": 1, "attack": "examples.shadow:Shadow"}, "choose from"),
            ("/attack", {"attackers": 100, "rate": 100_000}, "over 100,000"),
            ("/attack", {"attack": "mimic"}, "how many"),
            ("/attack", {"attackers": [1]}, "attackers must be"),
            ("/attack", b"[" * 1000, "one JSON object"),
            ("/attack", b" " * 2000, "1024 bytes"),
            ("/brake", {"car": True}, "no car"),
            ("/link", {"a": "ours-1", "b": "ours-1", "cut": True}, "two cars"),
        ):
            code, answer = console.post(path, terms)
            assert code == 400 and words in answer
        whose = {"vehicle": "ours-2", "group": "ours", "phase": "calm"}
        until(lambda: total(scrape(console.port), "obud_lab_accepted_total", **whose))
        assert console.post("/attack", {"attackers": 2, "attack": "mimic", "rate": 30})[0] == 200
        attack = {"phase": "console-1", "attack": "mimic"}
        assert total(scrape(console.port), "obud_lab_attack_rate", **attack) == 60
        codes = [console.post("/brake", {"car": "ours-1"})[0] for _ in range(500)]
        assert codes == [200] * 499 + [400]

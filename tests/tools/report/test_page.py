"""The report's page, in a real browser."""

import csv
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest

from obud.lab.bench.trial import MadeUpTrial
from tests.support.browser import each
from tests.support.live import assert_refused, obud
from tests.support.records import heard, seconds, sent, write

OVERLAPS = """
const found = [];
for (const svg of document.querySelectorAll("svg")) {
  const frame = svg.getBoundingClientRect();
  const boxes = [...svg.querySelectorAll("text:not([transform])")]
    .map((each) => [each.textContent, each.getBoundingClientRect()]);
  boxes.forEach(([text, a], index) => {
    if (a.left < frame.left - 1 || a.right > frame.right + 1) found.push([text]);
    for (const [other, b] of boxes.slice(index + 1)) {
      const across = a.left < b.right - 1 && b.left < a.right - 1;
      if (across && a.top < b.bottom - 3 && b.top < a.bottom - 3) found.push([text, other]);
    }
  });
}
return found;
"""


def opened(browser, records, out):
    result = obud("report", records, "--out", out)
    assert result.returncode == 0, result.stderr
    browser.get((out / "report.html").as_uri())
    browser.execute_script("document.querySelectorAll('details').forEach(e => e.open = true)")


def test_a_trial_of_22_units_stays_readable_and_each_plot_can_be_saved(browser, tmp_path):
    MadeUpTrial(22, 8, 12, 40).write(tmp_path / "records")
    opened(browser, tmp_path / "records", out := tmp_path / "out")
    assert each(browser, "h2")[0] == "Summary" and not each(browser, "script, img")
    assert browser.execute_script(OVERLAPS) == []
    assert min(each(browser, "#timeline .recorded", "e.getBoundingClientRect().width")) > 500
    assert {"car-3 was caught lying: false-hint", "Flood"} <= set(each(browser, "td"))
    links = each(browser, "figure a", "[e.download, e.getAttribute('href')]")
    assert len(links) == len(each(browser, "svg")) == 22
    for name, data in links:
        svg = unquote(data.removeprefix("data:image/svg+xml,"))
        assert "22 units" in "".join(ElementTree.fromstring(svg).itertext())
        assert name.startswith("timeline") or (out / name).read_text() == svg
    for name in ("wait-calm", "wait-flood"):
        lines = ElementTree.parse(out / f"{name}.svg").findall("{*}polyline")
        assert [line.get("points").rpartition(",")[2] for line in lines] == ["42.0"] * 2  # 100%
        assert (out / f"{name}.svg").read_text().count("n = ") == 2
    assert all((out / name).stat().st_size for name in each(browser, "p > a"))
    assert {oct(path.stat().st_mode)[-2:] for path in (out, *out.iterdir())} == {"00"}


def test_drives_hours_apart_are_each_wide(browser, tmp_path):
    write(tmp_path / "a", "a", seconds(0, 30), seconds(30_000, 30_030))
    opened(browser, tmp_path / "a", tmp_path / "out")
    widths = each(browser, "#timeline .recorded", "e.getBoundingClientRect().width")
    assert len(widths) == 2 and min(widths) > 400


def test_outside_text_stays_text_in_the_page_the_plots_and_the_csv(browser, tmp_path):
    name = "=1+<img src=x onerror=document.title=1>\"'"
    beacons, odd = sent("p", 0, 20), {"policy": name, "problems": {name[:40]: ""}}
    write(tmp_path / "a", name, seconds(0, 20, **odd), beacons)
    write(tmp_path / "b", "b\x1b\ud800", seconds(0, 20, **odd), heard(beacons))
    opened(browser, tmp_path, out := tmp_path / "out")
    assert name in each(browser, "td") and not each(browser, "img")
    assert all(ElementTree.parse(path) for path in out.glob("*.svg"))
    for table in ("pairs", "distance", "timeline", "units", "conditions", "incidents", "curves"):
        cells = [cell for row in csv.reader((out / f"{table}.csv").open()) for cell in row]
        assert f"'{name}" in cells and name not in cells


@pytest.mark.parametrize("events", [seconds(0, 0), seconds(0, 5, None), sent("p", 0, 1)])
def test_a_record_with_next_to_nothing_gives_a_page(tmp_path, events):
    result = obud("report", write(tmp_path / "a", "a", events), "--out", tmp_path / "out")
    assert (result.returncode, result.stderr) == (0, "")
    assert "Nobody heard anybody" in (tmp_path / "out/report.html").read_text()


def test_a_wrong_folder_is_refused_before_any_work(tmp_path):
    assert_refused(obud("report", tmp_path, "--out", "/dev/null/x"), 2, "another --out")

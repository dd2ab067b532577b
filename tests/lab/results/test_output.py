import csv
import json
from xml.etree import ElementTree

import pytest

from obud import __version__
from obud.cli import progress
from tests.support.browser import each
from tests.support.live import obud
from tests.support.scenarios import CALM, CALM_AND_FLOOD, scenario

MARKUP = "=<img src=x onerror=alert(1)>[/b]\"'"


def test_a_run_ends_with_the_path_of_a_page_and_each_file_says_what_made_it(tmp_path, browser):
    groups = f"[[group]]\nname = {json.dumps(MARKUP)}\n[[group]]\npolicy = 'paper'"
    phases = CALM_AND_FLOOD.replace('"calm"', json.dumps(MARKUP))
    path = scenario(tmp_path, "neighbors = 3", groups, phases)
    done = obud("lab", path.name, "--simulate", "--crowd", cwd=tmp_path, env={"COLUMNS": "200"})
    page = tmp_path / done.stdout.splitlines()[-1]
    assert page.parent.parent.name == "lab-results" and MARKUP in done.stdout
    outcome = json.loads(page.with_name("results.json").read_text())
    assert (outcome["scenario"]["text"], outcome["version"]) == (path.read_text(), __version__)

    rows = list(csv.DictReader(page.with_name("results.csv").open()))
    assert [float(r["wait_ms_mean"]) for r in rows] == [
        r["wait_ms"]["mean"] for r in outcome["results"]
    ]
    assert (rows[0]["group"], rows[0]["version"]) == (f"'{MARKUP}", __version__)
    series = list(csv.DictReader(page.with_name("series.csv").open()))
    assert sum(int(r["received"]) for r in series) == sum(int(r["received"]) for r in rows)
    plots = ["".join(ElementTree.parse(f).getroot().itertext()) for f in page.parent.glob("*.svg")]
    assert len(plots) == 5 and all(f"obud {__version__}" in text for text in plots)

    browser.get(page.as_uri())
    assert each(browser, "tbody td:first-child") == [MARKUP] * 2 + ["group-2"] * 2
    assert each(browser, "pre") == [path.read_text()] and not each(browser, "img, script")
    assert len(each(browser, "svg")) == 5 and "approximation" in each(browser, ".caution")[0]
    assert len(each(browser, ".tiles b")) == 2 and "n = " in each(browser, "svg")[0]
    assert all(page.with_name(name).exists() for name in each(browser, "a"))


@pytest.mark.parametrize("seconds", [0.1, 2])
def test_a_run_in_which_nothing_is_heard_says_so(tmp_path, seconds):
    path = scenario(tmp_path, "neighbors = 1", phases=CALM.format(seconds), radio="loss = 1")
    done = obud("lab", path, "--simulate", "--out", tmp_path / "out")
    assert done.returncode == 0 and "nothing was heard" in done.stderr


def test_a_full_disk_still_leaves_the_figures_on_the_terminal(tmp_path):
    (tmp_path / "results.json").symlink_to("/dev/full")
    path = scenario(tmp_path, "neighbors = 1", phases=CALM.format(1))
    done = obud("lab", path, "--simulate", "--json", "--out", tmp_path)
    assert done.returncode and "No space left" in done.stderr and json.loads(done.stdout)["results"]


def test_a_long_run_shows_its_progress_in_a_log_too(monkeypatch, capsys):
    with progress.progress_bar("Seconds", 50, in_logs=True) as tell:
        tell(1)
        monkeypatch.setattr(progress, "LINE_EVERY_S", 0)
        tell(13)
    assert capsys.readouterr().err == "obud: seconds: 13 of 50\n"

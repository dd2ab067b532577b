import re

import pytest

from obud.base.errors import SettingsError
from obud.lab.scenario import file
from obud.lab.scenario.road import Road
from tests.support.live import ROOT, assert_refused, obud
from tests.support.scenarios import CALM, TWO_GROUPS, scenario

GROUP = '[[group]]\nname = "a"\n'


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"traffic": "neighbours = 3"}, "[traffic]: unknown key 'neighbours'|'neighbors'"),
        ({"traffic": 'kind = "city"'}, "kind is 'city'|highway"),
        ({"traffic": 'kind = "trace"'}, "needs one file"),
        ({"traffic": 'kind = "trace"\nfile = "gone.xml"'}, "no file|gone.xml"),
        ({"traffic": 'kind = "tracks"\nfiles = [[1]]'}, "files must be"),
        ({"traffic": 'file = "small.toml"'}, "does not go with the kind 'static'"),
        ({"traffic": "start = 5"}, "start is a time of a trace"),
        ({"traffic": "neighbors = true"}, "neighbors must be a number"),
        ({"radio": "loss = 20"}, "[radio]: loss is '20'|0 to 1"),
        ({"radio": "loss = nan"}, "loss is 'nan'"),
        ({"radio": "loss = 0,2"}, "not TOML|decimal point"),
        ({"radio": "loss = 0.8\nburst = 0.1"}, "[radio]|burst must be 0.76"),
        ({"radio": "[crowd]\ncount = 2"}, "[crowd]: unknown key 'count'"),
        ({"radio": "[trafic]"}, "unknown key 'trafic'|'traffic'"),
        ({"radio": "[[crowd]]"}, "begin it with [crowd]"),
        ({"groups": ""}, "[[group]]"),
        ({"groups": '[group]\nname = "a"'}, "begin each with [[group]]"),
        ({"groups": GROUP + GROUP}, "[[group]] 2: the name 'a' is taken"),
        ({"groups": GROUP + 'policy = "best"'}, "[[group]] 1: policy is 'best'|triage"),
        ({"groups": GROUP + 'policy = "gone:Mine"'}, "policy is|no module gone"),
        ({"groups": GROUP + "count = 0"}, "count is '0'"),
        ({"groups": GROUP + "count = 30\n[[group]]\ncount = 3"}, "count|33|32"),
        ({"groups": "[[group]]\n" * 9}, "9 of [[group]]"),
        ({"groups": GROUP + 'interface = "eth0"'}, "interface cannot be set"),
        ({"groups": GROUP + "Range-M = 50"}, "Range-M cannot be set|[radio]"),
        ({"groups": GROUP + 'metrics = "0.0.0.0:9747"'}, "metrics|loopback"),
        ({"groups": GROUP + 'position = [1, 2]\ntrack = "a"'}, "keep one"),
        ({"groups": '[[group]]\nname = "a\\u001b[2J"'}, "name is|40 printable"),
        ({"phases": ""}, "[[phase]]"),
        ({"phases": "[[phase]]"}, "[[phase]] 1: seconds is missing"),
        ({"phases": CALM.format(-1)}, "seconds is '-1'"),
        ({"phases": CALM.format(1) + 'attack = "nuke"'}, "attack is 'nuke'|random"),
        ({"phases": CALM.format(1) + "attackers = 2\nrate = 1e5"}, "rate is over 100,000"),
        ({"phases": "[[phase]]\nseconds = 3000\n" * 2}, "seconds add up to 6000"),
    ],
)
def test_a_wrong_file_is_refused_with_its_key_and_the_cause(tmp_path, parts, words):
    with pytest.raises(SettingsError) as refusal:
        file.read(scenario(tmp_path, **parts), print)
    assert all(word in str(refusal.value) for word in ("small.toml", *words.split("|")))


def test_the_command_refuses_in_one_line_before_it_starts_anything(tmp_path):
    good = scenario(tmp_path)
    assert_refused(obud("lab", tmp_path / "gone.toml"), 2, "gone.toml", "highway")
    assert_refused(obud("lab", tmp_path), 2, "Is a directory")
    assert_refused(obud("lab", good, "--out", good / "below"), 2, "--out")
    assert_refused(obud("lab", good, "--console", "0.0.0.0:8748"), 2, "loopback")
    assert_refused(obud("lab", scenario(tmp_path, radio="los = 1"), cwd=tmp_path), 2, "'los'")
    assert list(tmp_path.iterdir()) == [good]


def test_a_file_from_windows_reads_the_same(tmp_path):
    plain = file.read(path := scenario(tmp_path), print)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    saved = file.read(path, print)
    assert (saved.experiment, saved.phases) == (plain.experiment, plain.phases)


def test_an_attack_without_attackers_is_remarked_on(tmp_path):
    file.read(scenario(tmp_path, phases=CALM.format(1) + 'attack = "mimic"'), (notes := []).append)
    assert "it is calm" in notes[0]


def test_the_crowd_has_what_all_groups_share_unless_it_is_told(tmp_path):
    def crowd(groups):
        plan = file.read(scenario(tmp_path, groups=groups), print).experiment
        return plan.policy, plan.verify_ms

    assert crowd(GROUP + 'policy = "paper"\nverify_ms = 9') == ("paper", 9)
    assert crowd(TWO_GROUPS + "verify_ms = 9") == ("triage", 4)
    assert crowd(TWO_GROUPS + '[crowd]\npolicy = "tesla-only"') == ("tesla-only", 4)


def test_the_shipped_scenarios_and_the_manuals_are_valid(tmp_path):
    assert {"static", "highway", "flood"} <= set(file.shipped())
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/lab.md").read_text(), re.S)[1]
    (tmp_path / "example.toml").write_text(example)
    for path in (*file.SHIPPED.glob("*.toml"), tmp_path / "example.toml"):
        found = file.read(path, pytest.fail)
        assert len(Road(found, pytest.fail).traffic.trips) > found.experiment.neighbors

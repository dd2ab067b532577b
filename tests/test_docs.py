"""The docs say what the code does."""

import re
import subprocess
from fractions import Fraction
from importlib import import_module

import click
import pytest

from obud.cli import main
from obud.daemon.monitoring.health import Problem
from obud.protocol.reasons import Drop
from obud.protocol.receiving.scheduler import ORDER
from obud.settings.sources import SPECS
from tests.command_reference import commands, page
from tests.support.live import (
    ROOT,
    assert_refused,
    free_port,
    get,
    obud,
    scrape,
    status,
    tool,
    until,
)

REFERENCE = (ROOT / "docs/reference.md").read_text()
COMMANDS = (ROOT / "docs/commands.md").read_text()


def first_cells(heading):
    section = REFERENCE.split(f"## {heading}\n")[1].split("\n## ")[0]
    return set(re.findall(r"^\| `([\w-]+)`", section, re.M))


def test_the_reference_lists_every_setting_drop_reason_and_problem():
    assert first_cells("Settings") == set(SPECS)
    assert first_cells("Why a datagram is dropped") == set(Drop)
    assert first_cells("Health") == set(Problem)


def test_the_table_of_classes_is_the_schedulers():
    def share(row):
        ends = [row.share] if row.floor is None else [row.share, row.floor]
        return " to ".join(str(Fraction(each).limit_denominator(100)) for each in ends)

    section = (ROOT / "docs/policies.md").read_text().split("## The order of checks")[1]
    rows = re.findall(r"^\| ([\w' ]+) \| ([^|]+) \|", section.replace("`spot_share`", "0"), re.M)
    documented = [(name.replace("'", "").upper().replace(" ", "_"), its) for name, its in rows[1:]]
    assert documented == [(row.work.name, share(row)) for row in ORDER]


def test_the_reference_lists_every_metric(fleet):
    port = free_port()
    fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}").connect().close()
    exported = re.findall(r"^# TYPE (obud_\w+)", get(port, "/metrics")[1], re.M)
    assert first_cells("Metrics") == {name for name in exported if not name.endswith("_created")}


@pytest.mark.parametrize("context", [*commands()], ids=lambda each: each.command_path)
def test_each_command_and_flag_is_in_the_reference(context):
    section = re.split(rf"\n#+ {context.command_path}\n", COMMANDS)[1].split("\n#")[0]
    for each in context.command.params:
        flags = each.opts + each.secondary_opts if isinstance(each, click.Option) else []
        assert all(re.search(f"`{flag}[ `]", section) for flag in flags), flags
        assert not flags or (each.help and not each.hidden), flags


def test_the_reference_of_the_commands_is_up_to_date():
    assert page() == COMMANDS, "run 'make docs'"


def test_each_command_of_the_package_is_offered():
    modules = (file.stem for file in ROOT.glob("obud/cli/[a-z]*.py"))
    defined = [name for name in modules if hasattr(import_module(f"obud.cli.{name}"), "command")]
    assert sorted(defined) == sorted(main.COMMANDS)


def test_the_page_on_dashboards_has_each_alert_and_a_config_that_prometheus_takes(tmp_path):
    text = (ROOT / "docs/dashboards.md").read_text()
    rules = (ROOT / "deploy/testbed/rules.yml").read_text()
    assert set(re.findall(r"`(Obud\w+)`", text)) == set(re.findall(r"alert: (\w+)", rules))
    (tmp_path / "rules.yml").write_text(rules)
    (tmp_path / "own.yml").write_text(re.search(r"```yaml\n(.*?)```", text, re.S)[1])
    subprocess.run([tool("promtool"), "check", "config", tmp_path / "own.yml"], check=True)


def test_labels_reach_all_series_and_yield_to_a_series_own(fleet):
    port, labels = free_port(), 'vehicle=car "3",policy=mine'
    fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}", "--labels", labels).connect().close()
    samples = scrape(port)
    assert {each.labels["vehicle"] for each in samples} == {'car "3"'}
    assert [each.labels["policy"] for each in samples if each.name == "obud_info"] == ["triage"]
    for wrong in ("car", "a=1,a=2", "le=1", "A-b=1", "a="):
        assert_refused(obud("run", "--labels", wrong), 2, "--labels")


def test_no_label_holds_a_pseudonym(fleet):
    port = free_port()
    me, other = fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}"), fleet.vehicle("b")
    until(lambda: status(me)["neighbors"] and status(other)["neighbors"])
    exported = get(port, "/metrics")[1]
    assert not any(status(each)["pseudonym"][:8] in exported for each in (me, other))
    assert not re.search(r'="[^"]*[0-9a-f]{8}', exported)

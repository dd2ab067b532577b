import json
import re
import subprocess

import pytest

from obud.daemon.monitoring.health import Problem
from tests.support.live import ROOT, tool


@pytest.mark.parametrize(
    "arguments",
    ["test rules tests/deploy/rules_test.yml", "check config deploy/testbed/prometheus.yml"],
)
def test_promtool_is_content(arguments):
    command = [tool("promtool"), *arguments.split()]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_health_problem_has_a_case_in_which_it_alerts():
    cases = (ROOT / "tests/deploy/rules_test.yml").read_text()
    assert set(re.findall(r"exp_labels: .instance: bad, problem: (\w+)", cases)) == set(Problem)


@pytest.mark.parametrize("role", ["vehicle", "baseline"])
def test_a_panel_shows_the_new_owner_of_an_address_while_the_old_series_linger(role, tmp_path):
    panels = json.loads((ROOT / "deploy/testbed/grafana/dashboards/obud.json").read_text())[
        "panels"
    ]
    queries = [t["expr"].replace("$instance", ".*") for panel in panels for t in panel["targets"]]
    joins = {re.search(r"\* on .*obud_info\)\) \^ 0\)", q)[0] for q in queries if "obud_info" in q}
    series = {
        'obud_info{instance="a",role="vehicle",policy="old"}': "1 1 1",
        f'obud_info{{instance="a",role="{role}",policy="new"}}': "_ _ _ _ 1 1",
        f'obud_neighbors{{instance="a",role="{role}"}}': "_ _ _ _ 7 7",
    }
    expected = [{"labels": '{policy="new"}', "value": 7}]
    case = {
        "interval": "5s",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {
                "expr": f"min by (policy) (obud_neighbors {join})",
                "eval_time": "25s",
                "exp_samples": expected,
            }
            for join in joins
        ],
    }
    (tmp_path / "case.yml").write_text(json.dumps({"evaluation_interval": "5s", "tests": [case]}))
    assert len(joins) == 1
    test_promtool_is_content(f"test rules {tmp_path / 'case.yml'}")

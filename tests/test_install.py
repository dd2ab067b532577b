"""The package works away from this tree."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support.live import ROOT, free_port

pytestmark = pytest.mark.slow
POLICY, ATTACK = "examples.nearest_first:NearestFirst", "examples.shadow:Shadow"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_and_the_examples_run_from_an_install(source, tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        [target] = (tmp_path / "dist").glob("*.whl")
    else:
        target = f"git+file://{ROOT}"
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "--quiet", target)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    demo = ("demo", "--vehicles", "3", "--seconds", "3", "--port", str(free_port()), "--json")
    output = run("sh", ROOT / "tests/scripts/isolated", "env/bin/obud", *demo)
    assert [vehicle["discovered"] for vehicle in json.loads(output)["vehicles"][:2]] == [2, 2]
    for flags in (["--policy", POLICY], ["--attack", ATTACK]):
        small = ("static", "--neighbors", "8", "--attackers", "1", "--seconds", "2", "--json")
        assert json.loads(run("env/bin/obud", "sim", *small, *flags))["discovered"] == 8

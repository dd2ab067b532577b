"""The page's recipe for many boards, with the real ansible-pull in a private /etc, /opt and /run.

The install script is a stand-in, since tests/deploy/test_testbed.py runs the real one.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.live import ROOT, tool

pytestmark = pytest.mark.slow
PAGE = (ROOT / "docs/fleet.md").read_text()


def test_a_commit_changes_software_and_settings_and_a_wrong_setting_is_left_out(tmp_path):
    repository, board = tmp_path / "trial.git", tmp_path / "board"
    for folder in (repository / "deploy/group_vars", board / "opt/obud/bin", board / "run"):
        folder.mkdir(parents=True)
    shutil.copy(ROOT / "deploy/boards.yml", repository / "deploy")
    (repository / "deploy/install.sh").write_text('echo "with $OBUD_EXTRAS" >>/opt/installs')
    shutil.copytree("/etc", board / "etc", symlinks=True, ignore=shutil.ignore_patterns("obud"))
    (config := board / "etc/obud/obud.toml").parent.mkdir()
    shutil.copy(ROOT / "deploy/obud.toml", config)
    (board / "opt/obud/bin/obud").symlink_to(Path(sys.executable).with_name("obud"))
    command = re.search(r"ansible-pull -U .*\.yml", PAGE)[0].replace("URL", str(repository))
    mounts = [f"mount --bind {board / each} /{each}" for each in ("etc", "opt", "run")]

    def pull(variables):
        (repository / "deploy/group_vars/all").write_text(variables)
        commit = (
            "git init -q -b trial; git add .; git -c user.name=a -c user.email=a@b commit -qm a"
        )
        subprocess.run(commit, shell=True, cwd=repository, capture_output=True)
        env = {"HOME": str(tmp_path), "PATH": "/usr/bin:/bin", "LC_ALL": "C.UTF-8"}
        script = tool("unshare"), "--mount", "sh", "-c", " && ".join([*mounts, command])
        return subprocess.run(script, env=env, input="", capture_output=True, text=True)

    tool("ansible-pull")
    variables = re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1]
    for _ in range(2):
        result = pull(variables)
        assert result.returncode == 0, result.stdout + result.stderr
        assert (board / "opt/installs").read_text() == "with its\n"
    assert "changed=0" in result.stdout
    assert pull("settings: {verify-ms: 2, policy: fastest}").returncode
    lines = config.read_text().splitlines()
    assert {'policy = "paper"', "cam = true", "verify-ms = 2", 'interface = "wlan0"'} <= set(lines)
    assert (board / "opt/installs").read_text() == "with its\nwith \n"

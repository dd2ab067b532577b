"""The package from aarch64 wheels alone, on Debian's arm64 Python under qemu-user."""

import shutil
import subprocess
import sys

import pytest

from tests.support.live import ROOT, tool

pytestmark = pytest.mark.slow
PLATFORMS = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 37)]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def debian():
    """The packages are only unpacked, so no arm64 program runs outside qemu."""
    root = ROOT / "build/arm64"
    if not (root / "done").exists():
        root.mkdir(parents=True, exist_ok=True)
        flags = ("--arch=arm64", "--variant=minbase", "--include=python3", "--download-only")
        run(tool("debootstrap"), *flags, "bookworm", root)
        for package in root.glob("var/cache/apt/archives/*.deb"):
            run("dpkg-deb", "--extract", package, root)
        (root / "done").touch()
    return root


def test_it_installs_from_wheels_and_the_vectors_pass(debian, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    target = ("--target", tmp_path / "site", "--only-binary=:all:", "--python-version=3.11")
    wheels = (*tmp_path.glob("*.whl"), "pytest")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *target,
        "--platform=manylinux2014_aarch64",
        *PLATFORMS,
        *wheels,
    )
    python = (tool("qemu-aarch64-static"), "-L", debian, debian / "usr/bin/python3.11")
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(tmp_path / "site")}}
    where = "import platform, obud.daemon.service as s; print(platform.machine(), s.__file__)"
    assert run(*python, "-c", where, **options).startswith(f"aarch64 {tmp_path}")
    # Away from the tree, since qemu shows its own root's folders in place of ones like /tmp.
    for name in ("tests/protocol/wire/test_vectors.py", "docs/vectors.json"):
        (tmp_path / name).parent.mkdir(parents=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "pytest.ini").write_text("[pytest]")
    assert "4 passed" in run(*python, "-m", "pytest", "tests", **options)

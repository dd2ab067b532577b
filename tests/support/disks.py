"""A disk that is soon full."""

import subprocess
from contextlib import contextmanager

import pytest

from tests.support.live import require, tool


@contextmanager
def small_disk(folder):
    folder.mkdir()
    mount = [tool("mount"), "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]
    require(subprocess.run(mount).returncode == 0, "this system allows no tmpfs mount")
    try:
        yield folder
    finally:
        subprocess.run([tool("umount"), "--lazy", folder])


def fill(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(2 << 20))

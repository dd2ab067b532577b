"""The Pi guide's commands for a 10 Hz receiver, with the real ubxtool on a pseudo-terminal."""

import os
import re
import subprocess
import tty

from tests.support.live import ROOT, tool


def test_the_guide_asks_for_a_fix_each_100_ms_and_saves_that():
    guide, (ours, theirs) = (ROOT / "docs/raspberry-pi.md").read_text(), os.openpty()
    tty.setraw(theirs)
    with open(ours, "rb", buffering=0) as receiver, open(theirs, "rb"):
        sent = []
        for arguments in re.findall(r"^ubxtool (.*)", guide, re.M):
            port = "-f", os.ttyname(theirs), "-w", "0.1"
            command = ["/usr/bin/python3", tool("ubxtool"), *port, *arguments.split()]
            subprocess.run(command, check=True, timeout=60)
            sent.append(receiver.read(100))
    rate, save = sent
    assert rate.startswith(bytes.fromhex("b562 0608 0600 6400 0100"))  # UBX-CFG-RATE
    assert save.startswith(bytes.fromhex("b562 0609"))  # UBX-CFG-CFG

"""The Pi guide's own commands, in a virtual machine. The second radio is the other car's."""

import re
import time

import pytest

from tests.support.board import boot, make_disk
from tests.support.live import ROOT, until

pytestmark = pytest.mark.slow
GUIDE = (ROOT / "docs/raspberry-pi.md").read_text()
PARKED = (48.137, 11.575, 0, 0)

TAKE_SECOND_RADIO = """
ip netns add other
iw phy $(cat /sys/class/net/wlan1/phy80211/name) set netns name other
systemd-run --unit other ip netns exec other /opt/obud/bin/obud run --interface wlan1 \\
    --credentials /root/obud/pi-2 --position 48.1371,11.5751 --metrics off --wait-for-clock
"""
JOIN = """ip netns exec other sh -ec '
ip link set wlan1 down; iw dev wlan1 set type {0}; ip link set wlan1 up
iw dev wlan1 {0} join {1}; ip address replace 10.86.0.2/24 dev wlan1'
"""
CELL = re.search(r"bssid ([0-9a-f:]{17})", GUIDE)[1]
AD_HOC = JOIN.format("ibss", f"obud 2437 fixed-freq {CELL}")


def commands(heading):
    return re.search(r"```sh\n(.*?)```", GUIDE.split(heading)[1], re.S)[1]


def sees_the_other_car(board):
    until(lambda: (now := board.status()) and now["neighbors"] == 1 and now["health"] == "ok", 300)
    _, check, join, example = commands("## 5. ").splitlines()
    assert "heard 1 of our" in board.run(check)
    board.run(f"id pi || useradd -m pi; cp -r examples /home/pi; USER=pi; {join}")
    assert "at 48.1371,11.5751" in board.run(f"timeout 60 runuser -l pi -c '{example}' | head -1")
    assert "denied" in board.run("runuser -u pi cat /etc/obud/credentials/pseudonyms.key", False)


def multicast_rates(board):
    sniff = "timeout 60 tcpdump -ni hwsim0 -c 10 udp and src 10.86.0.1"
    return set(re.findall(r"([\d.]+) Mb/s", board.run(f"ip link set hwsim0 up; {sniff}")))


def test_the_guide_from_a_clone_to_a_reboot_on_a_stale_clock(tmp_path):
    make_disk(tmp_path)
    with boot(tmp_path, lambda _: PARKED) as board:
        for heading in ("## 1. ", "## 2. ", "## 3. ", "## 4. "):
            board.run(commands(heading))
        assert CELL in board.run("iw dev wlan0 link")  # Alone, it founded no cell of its own.
        board.run(TAKE_SECOND_RADIO + AD_HOC + commands("## 5. ").splitlines()[0])
        sees_the_other_car(board)
        assert multicast_rates(board) == {"6.0"}
        assert board.status()["lat"] == pytest.approx(PARKED[0])
        assert "268435456" in board.run("cat /sys/fs/cgroup/system.slice/obud.service/memory.max")

        board.run("obud pki enroll authority pi-1 --out pi-1 --hours 800 --renew")
        board.run("cp pi-1/pseudonyms.key /etc/obud/credentials/; systemctl reload obud")
        until(lambda: board.status()["credentials_until"] > time.time() + 790 * 3600, 60)
        assert board.run("systemctl show obud -p NRestarts --value") == "0\n"

        board.run(commands("## 802.11p"))
        until(lambda: board.status()["neighbors"] == 0, 60)
        board.run(JOIN.format("ocb", "2437 10MHz"))
        sees_the_other_car(board)

    sky = [None]
    with boot(tmp_path, lambda _: sky[-1], lambda: time.time() + 8 * 3600) as board:
        waiting = until(board.status, 120)
        assert "clock_unset" in waiting["problems"] and waiting["sent"] == 0
        assert waiting["time"] < time.time() + 3600
        until(lambda: CELL in board.run("iw dev wlan0 link"), 120)
        sky.append(PARKED)
        board.run(TAKE_SECOND_RADIO + AD_HOC)
        sees_the_other_car(board)
        assert board.status()["time"] > time.time() + 7.9 * 3600
        assert multicast_rates(board) == {"6.0"}

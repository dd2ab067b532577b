"""What `obud sync` costs on the wire, and how it does on a slow link: `make link-bench`.

The authority and the car are hosts of their own, with a veth pair between them. All settings are
the defaults, and five vehicles are revoked. The car reports its health, and has an empty record
to upload. Bytes are those of whole Ethernet frames, both ways.
"""

import json
import re
import subprocess
import sys
import time
from contextlib import contextmanager

from obud.base import clock
from obud.fleet.logbook import URGENT_EVERY_S
from obud.lab.rig import Rig
from obud.pki.credentials import Credentials
from obud.pki.record_folder import files_in, is_uploaded
from obud.pki.revocation import RevocationList
from obud.settings.table import Channel
from tests.support.hosts import two_hosts
from tests.support.live import OBUD, tool, until
from tests.support.records import drives

URL = "https://10.86.0.1:8443"
MONTH_S = 30 * 86_400


class Link:
    def __init__(self, rig, office, car):
        self.rig, self.office, self.car, self.folder = rig, office, car, rig.folder / "car"
        self.service = None
        for host in (office, car):
            host.run("sh", "-c", "echo 1 >/proc/sys/net/ipv6/conf/radio0/disable_ipv6")
            host.ip("link set radio0 gso_max_segs 1")  # So that each frame is counted.

    def serve(self, hours):
        if self.service:
            self.service.terminate()
            self.service.wait()
        flags = ("--listen", "10.86.0.1:8443", "--hours", hours)
        flags += ("--records", self.rig.folder / "home")
        command = (*OBUD, "pki", "serve", self.rig.authority.folder, *flags)
        self.service = self.office.start(*command, stderr=subprocess.DEVNULL)
        until(lambda: "8443" in self.office.run(tool("ss"), "-Hltn").stdout, 60)

    def slow_down(self, rate):
        shape = f"qdisc replace dev radio0 root tbf rate {rate} burst 1600 limit 8000"
        for host in (self.office, self.car):
            assert host.run(tool("tc"), *shape.split()).returncode == 0

    def bytes(self):
        [stats] = json.loads(self.car.ip("-json -statistics link show radio0"))
        return sum(stats["stats64"][way]["bytes"] for way in ("rx", "tx"))

    def is_quiet(self):
        """Whether the car has a connection on which nothing has come for two seconds."""
        about = self.car.run(tool("ss"), "-Htni", "state", "established").stdout
        return any(int(each) > 2000 for each in re.findall(r"lastrcv:(\d+)", about))

    def revoke_new(self, name, hours=168):
        self.rig.authority.enroll(name, self.rig.folder / name, clock.now(), hours, 300)
        return self.rig.authority.revoke(name, None, clock.now())

    def start_joining(self):
        authority = self.rig.authority
        [token] = authority.invitations.invite(["car"], authority.time.verdict(clock.now()), 1)
        command = (*OBUD, "join", URL, token, "--out", self.folder)
        return self.car.start(*command, stdout=subprocess.DEVNULL)

    def start_daemon(self):
        own = "--credentials", self.folder, "--control", self.rig.folder / "car.sock"
        return self.car.start(*OBUD, "run", *own, "--metrics", "off", stderr=subprocess.DEVNULL)

    def health(self):
        last = self.rig.authority.reports.last("car")
        return last and last.report.health

    def keep_syncing(self, *flags):
        command = (*OBUD, "sync", "--credentials", self.folder, *flags)
        return self.car.start(*command, stderr=subprocess.DEVNULL)

    def sync_once(self):
        result = self.car.run(*OBUD, "sync", "--credentials", self.folder, "--once")
        assert result.returncode == 0, result.stderr

    def has(self, found):
        return (
            RevocationList.read(self.folder / "revoked.crl", self.rig.authority.public_key) == found
        )

    def hours_held(self):
        return (Credentials.load(self.folder).not_after - clock.now()) / 3600e6


@contextmanager
def linked(rig):
    with two_hosts() as (office, car):
        yield Link(rig, office, car)


def cost(link, action):
    """Its seconds, and its bytes up to two seconds later."""
    before, began = link.bytes(), time.monotonic()
    action()
    took_s = time.monotonic() - began
    time.sleep(2)
    return took_s, link.bytes() - before


def measure(link, idle_s):
    for number in range(5):
        link.revoke_new(f"stolen-{number}")
    link.serve(168)
    link.slow_down("16kbit")
    began, joining = time.monotonic(), link.start_joining()
    until(lambda: (link.folder / "pseudonyms.key").exists(), 600)
    print(f"At 16 kbit/s, the list and the first pseudonyms: {time.monotonic() - began:.0f} s")
    assert joining.wait() == 0
    print(f"  all {link.hours_held():.0f} hours of them: {time.monotonic() - began:.0f} s")
    link.serve(168 + 30)
    took_s, renewal = cost(link, link.sync_once)
    print(f"  a renewal, to {link.hours_held():.0f} hours: {took_s:.0f} s, {renewal} bytes")

    link.slow_down("1mbit")
    daemon, record = link.start_daemon(), link.rig.folder / "record"
    link.keep_syncing("--control", link.rig.folder / "car.sock", "--records", record)
    until(lambda: link.health() == "ok", 60)
    time.sleep(5)
    _, idle = cost(link, lambda: time.sleep(idle_s - 2))
    found = link.rig.authority.revoke(None, None, clock.now())
    _, hourly = cost(link, lambda: until(lambda: link.has(found)))
    month = idle * MONTH_S / idle_s + hourly * MONTH_S / 3600 + renewal * 30
    print(f"Idle for {idle_s} s: {idle} bytes. The hourly list: {hourly} bytes.")
    print(f"With a daily renewal, a month takes {month / 1e6:.1f} MB.")
    found = link.revoke_new("stolen-5")
    took_s, size = cost(link, lambda: until(lambda: link.has(found), 60))
    print(f"At 1 Mbit/s, a revocation arrives after {took_s:.1f} s, in {size} bytes.")
    daemon.terminate()
    took_s, size = cost(link, lambda: until(lambda: link.health() == "down", 60))
    worst = month + size * MONTH_S / URGENT_EVERY_S
    print(f"A dead daemon shows after {took_s:.0f} s, in {size} bytes.")
    print(f"  With as many such changes as are told at once, a month takes {worst / 1e6:.1f} MB.")

    before, began = link.bytes(), time.monotonic()
    last = files_in(drives(record, 5, 1_000_000))[-1]
    until(lambda: link.bytes() > before + 1_000_000, 60)
    found, revoked_at = link.revoke_new("stolen-6"), time.monotonic()
    until(lambda: link.has(found), 60)
    print(f"During an upload, a revocation arrives after {time.monotonic() - revoked_at:.1f} s.")
    until(lambda: is_uploaded(last), 300)
    print(f"  5 MB take {time.monotonic() - began:.0f} s, and {link.bytes() - before} bytes.")


if __name__ == "__main__":
    with Rig(Channel()) as rig, linked(rig) as link:
        measure(link, int(sys.argv[1]) if sys.argv[1:] else 720)

"""Daemons on separate hosts, as on two boards."""

import os
import re
import sys
from pathlib import Path

import pytest

from obud.authority.issuer import Authority
from obud.base import clock
from obud.client import Client
from obud.lab.rig import Child
from tests.support.gps import gpsd
from tests.support.hosts import join, two_hosts
from tests.support.live import OBUD, ROOT, until


@pytest.fixture
def hosts():
    with two_hosts() as pair:
        yield pair


def start(host, credentials, *flags):
    control = credentials / "sock"
    own = ("--credentials", credentials, "--control", control, "--metrics", "off")
    process = host.start(*OBUD, "run", *own, "--interface", "radio0", *flags)
    car = Child(credentials.name, process, Path(os.devnull))
    car.control = control
    car.await_keys()
    return control


def test_the_example_sees_the_other_car_move_whatever_befalls_the_link(hosts, fleet):
    a, b = hosts
    moving = start(a, fleet.enroll("a"), "--gpsd", "127.0.0.1:2947")
    watching, output = start(b, fleet.enroll("b")), fleet.folder / "output"
    with output.open("w") as file:
        b.start(sys.executable, ROOT / "examples/brake_warning.py", watching, stdout=file)
    # It creeps, since gpsfake keeps no exact pace and a real speed would not fit the way.
    drive = [(59.5 + step * 2e-7, 18.0, 0.2, 360) for step in range(900)]

    def seen_moving(payload):
        car.set_payload(payload)
        pattern = rf"at (59\.\d+),18\.0 says {payload!r}"

        def went_north():
            lats = [float(lat) for lat in re.findall(pattern, output.read_text())]
            return lats and lats[-1] > lats[0]

        until(went_north)

    with gpsd(fleet.folder, 2947, drive, inside=a.inside), Client(moving) as car:
        seen_moving(b"first")
        a.ip("link set radio0 down")
        until(lambda: "radio0 is down" in car.status().problems.get("radio", ""))
        a.ip("link set radio0 up")
        seen_moving(b"link back")
        for number, host in enumerate(hosts, 7):
            host.ip("address flush dev radio0")
            host.ip(f"address add 10.86.1.{number}/24 dev radio0")
        seen_moving(b"new addresses")
        a.ip("link delete radio0")
        until(lambda: "radio0 is gone" in car.status().problems.get("radio", ""))
        join(a, b)
        seen_moving(b"new interface")
        until(lambda: car.status().health == "ok" and car.status().neighbors == 1)


def test_check_says_why_a_vehicle_hears_nobody(hosts, fleet):
    a, b = hosts
    start(a, fleet.enroll("a"))
    foreign = fleet.folder / "foreign"
    Authority.create(fleet.folder / "other").enroll("x", foreign, clock.now(), 1, 300)
    base = (*OBUD, "check", "--credentials", fleet.enroll("b"), "--seconds", 1)
    for flags, code, words in [
        (("--interface", "radio0"), 0, "heard 1 of our"),
        ((), 1, "wrong interface: beacons arrive on radio0"),
        (("--interface", "radio0", "--port", 5), 1, "no multicast for 239.255.86.1:5 arrives"),
        (("--interface", "radio0", "--credentials", foreign), 1, "another authority"),
        (("--interface", "radio0", "--gpsd", "127.0.0.1:1"), 1, "no gpsd at 127.0.0.1:1"),
    ]:
        result = b.run(*base, *flags)
        assert result.returncode == code and words in result.stdout, result.stdout
    a.ip("link set radio0 down")
    result = b.run(*base, "--interface", "radio0", "--seconds", 2)
    assert result.returncode == 1 and "radio0 is down" in result.stdout, result.stdout


def test_a_dormant_link_carries_beacons(hosts, fleet):
    for host in hosts:
        host.ip("link set radio0 down")
        host.ip("link set radio0 mode dormant up")
    until(lambda: all("state DORMANT" in host.ip("link show radio0") for host in hosts))
    for control in [
        start(host, fleet.enroll(name)) for host, name in zip(hosts, "ab", strict=True)
    ]:
        with Client(control) as car:
            until(lambda: car.status().neighbors == 1 and car.status().health == "ok")


@pytest.mark.parametrize(
    ("addresses", "words"),
    [
        ((None, None), "has no IPv4 address"),
        (("10.86.0.1/24", None), "no IPv4 address, or"),
        (("10.86.0.1/24", "10.86.0.1/24"), "same address"),
        (("10.86.0.1/24", "10.86.1.1/24"), "rp_filter"),
    ],
)
def test_health_and_check_name_why_the_kernel_discards_beacons(hosts, fleet, addresses, words):
    for host, address in zip(hosts, addresses, strict=True):
        host.ip("address flush dev radio0")
        if address:
            host.ip(f"address add {address} dev radio0")
        host.run("sh", "-c", "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter")
    a, b = hosts
    start(b, fleet.enroll("b"))
    with Client(start(a, fleet.enroll("a"))) as car:
        until(lambda: words in car.status().problems.get("link", ""))
        flags = ("--credentials", fleet.enroll("a"), "--interface", "radio0", "--seconds", 1)
        result = a.run(*OBUD, "check", *flags)
        assert result.returncode == 1 and words in result.stdout, result.stdout
        for number, host in enumerate(hosts, 1):
            host.ip("address flush dev radio0")
            host.ip(f"address add 10.86.0.{number}/24 dev radio0")
        until(lambda: car.status().neighbors == 1 and car.status().health == "ok")

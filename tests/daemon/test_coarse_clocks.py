"""Real daemons whose kernel gives the bound that chrony sets: 100 ms or more from NMEA alone."""

import time
from itertools import pairwise

import pytest

from obud.base import clock
from obud.base.units import MS, SECOND
from obud.lab.attacks.base import DENM
from obud.lab.flood import transmitter
from obud.linux import links
from obud.pki.credentials import Credentials
from obud.protocol.constants import SLOT
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from tests.support.air import masquerade
from tests.support.kernel import kernel_bound
from tests.support.live import Recorder, free_port, scrape, status, total, until


@pytest.fixture
def start(fleet, monkeypatch):
    def start(name, error_ms, *flags):
        with monkeypatch.context() as patch:
            for variable, value in kernel_bound(fleet.folder, error_ms).items():
                patch.setenv(variable, value)
            return fleet.vehicle(name, *flags)

    return start


def counts_macs(member):
    with member.connect() as connection:
        return any(row["mac_open"] for row in connection.request("neighbors")["neighbors"])


@pytest.mark.parametrize(
    ("error_ms", "flags", "coarse"),
    [
        (100, ["--wait-for-clock"], True),
        (13, ["--shared-clock", "off"], True),
        (12, ["--wait-for-clock"], False),
        (100, [], False),
        (100, ["--wait-for-clock", "--shared-clock", "on"], False),
    ],
)
def test_macs_are_off_both_ways_just_if_a_clock_of_its_own_is_coarse(
    fleet, start, error_ms, flags, coarse
):
    port = free_port()
    pair = start("pi", error_ms, *flags, "--metrics", f"127.0.0.1:{port}"), fleet.vehicle("other")
    for member in pair:
        until(lambda member=member: status(member)["forecast"] > 10)
        until(lambda member=member: counts_macs(member) != coarse)
    assert total(scrape(port), "obud_coarse_clock") == coarse
    until(lambda: status(pair[0])["health"] == "ok")


@pytest.mark.parametrize(("error_ms", "fooled"), [(100, False), (1, True)])
def test_an_outsider_who_speaks_for_a_fast_car_beyond_our_range(fleet, start, error_ms, fooled):
    """It fools only a daemon that has been told, wrongly, that the clocks are right."""
    me = start("me", error_ms, "--wait-for-clock", "--verify-ms", 250)
    seen, far = Recorder(me), Credentials.load(fleet.enroll("far"))
    until(lambda: status(me)["sent"] > 5)
    sender = Sender(far.at(clock.now()))
    first = sender.next_slot(clock.now() + SLOT)
    true = [Beacon(sender.beacon(first + n * SLOT)) for n in range(40)]
    with transmitter(fleet.channel) as out:
        for beacon, disclosing in pairwise(true):
            time.sleep(max(beacon.time + MS - clock.now(), 0) / SECOND)
            forgery = masquerade(beacon, mac_key=disclosing.key, payload=DENM)
            out.send((beacon if beacon.time < first + 8 * SLOT else forgery).raw)
    until(lambda: not status(me)["queued"]["known"])
    assert seen.of("beacon") and any(event["payload"] for event in seen.of("beacon")) == fooled
    assert fooled or not seen.of("distrusted")


def test_only_the_loopback_and_virtual_cables_stay_on_the_host():
    loopback = links.require_link("lo")
    assert links.stays_on_host(loopback)
    assert not links.stays_on_host(loopback._replace(name="wlan0", loopback=False))

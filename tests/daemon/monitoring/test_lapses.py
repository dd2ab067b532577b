"""Health is not ok while a daemon skips its beacons, or refuses all its neighbors."""

import signal
import time

import pytest

from obud.authority.issuer import Authority
from obud.base import clock
from obud.base.units import SECOND
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.monitoring.lapses import SkipWatch
from obud.daemon.storage.ledger import Ledger
from obud.lab.flood import transmitter
from tests.support.air import forger
from tests.support.live import status, until


def skipping(seconds, rate_hz, share, problem=None):
    """The times at which it is reported, if `share(t)` of the beacons leave."""
    health, sent, reported = Health(quiet=True), 0.0, []
    watch = SkipWatch(health)
    if problem:
        health.report(problem, "mute")
    for tick in range(seconds * 10):
        sent += rate_hz(tick / 10) * share(tick / 10) / 10
        watch.update(tick / 10, rate_hz(tick / 10), int(sent))
        reported += [tick / 10] * (Problem.SKIPPING in health.problems)
    return reported


@pytest.mark.parametrize("rate_hz", [1, 10])
@pytest.mark.parametrize(("share", "reported"), [(0, 1), (0.17, 1), (0.7, 1), (0.95, 0), (1, 0)])
def test_more_than_a_tenth_skipped_is_reported(rate_hz, share, reported):
    assert bool(skipping(30, lambda _: rate_hz, lambda _: share)) == reported


def test_a_stall_is_reported_for_ten_seconds():
    reported = skipping(40, lambda _: 10, lambda t: not 10 <= t < 13)
    assert 11 <= reported[0] <= 11.5 and 21 <= reported[-1] <= 23


def test_a_change_of_rate_or_a_known_cause_is_no_skipping():
    assert not skipping(60, lambda t: (10, 0, 1, 5)[int(t) // 7 % 4], lambda _: 1)
    assert not skipping(60, lambda t: 10 * (t < 20), lambda t: not 15 <= t < 15.5)
    assert not skipping(30, lambda _: 10, lambda _: 0, Problem.RADIO)


def test_a_daemon_that_is_starved_says_so_and_recovers(fleet):
    me = fleet.vehicle("me")
    until(lambda: status(me)["sent"])

    def starved():
        me.process.send_signal(signal.SIGSTOP)
        time.sleep(0.6)
        me.process.send_signal(signal.SIGCONT)
        return status(me)["problems"].get("skipping")

    assert "processor time" in until(starved)
    until(lambda: status(me)["health"] == "ok", 40)


def test_one_that_drops_everyone_as_delivered_says_so_and_recovers(fleet):
    fleet.vehicle("other").connect().close()
    ledger = Ledger(fleet.enroll("me"), clock.now())
    ledger.delivered = clock.now() + 12 * SECOND
    ledger.close()
    me = fleet.vehicle("me")
    assert "duplicate" in until(lambda: status(me)["problems"].get("refusing"))
    until(lambda: (now := status(me))["neighbors"] and now["health"] == "ok", 40)


def test_one_among_another_authoritys_vehicles_says_so_but_junk_is_not_enough(fleet):
    me = fleet.vehicle("me", "--beacon-hz", 0)
    me.connect().close()
    seen = set()

    def after_junk():
        out.send(forger().random_forgery(clock.now()))
        seen.update((now := status(me))["problems"])
        return now["time"]

    with transmitter(fleet.channel) as out:
        began = after_junk()
        until(lambda: after_junk() > began + 4)
    assert not seen and status(me)["dropped"]["foreign_issuer"] > 10
    other = Authority.create(fleet.folder / "other authority")
    other.enroll("foreigner", fleet.folder / "foreigner", clock.now(), 1, 3600)
    fleet.vehicle("foreigner")
    assert "another authority" in until(lambda: status(me)["problems"].get("refusing"))
    fleet.vehicle("friend")
    until(lambda: status(me)["health"] == "ok")

"""Real daemons among senders whose clocks are off."""

import ctypes
import threading
import time

import pytest

from obud.base import clock
from obud.base.units import MS, SECOND
from obud.lab.flood import transmitter
from obud.linux import time_service
from obud.linux.time_service import why_unset
from obud.protocol.constants import SLOT
from obud.protocol.sender import Sender
from obud.protocol.wire import encoding
from obud.protocol.wire.status import UNKNOWN
from tests.support.air import forger
from tests.support.live import Recorder, free_port, obud, scrape, status, total, until
from tests.support.senders import beaconing

OFFSETS = [offset * MS for offset in (-700, -250, 0, 45, 250, 700)]


def repeat_and_forge(beacon):
    """With the key that a beacon discloses, forge the slot before it, and then replay it."""
    time = beacon.time - SLOT
    terms = (time, beacon.certificate, beacon.key_at(time))
    return [(time, forger(time).forgery(*terms, mac_key=beacon.key)), (beacon.time, beacon.raw)]


def test_all_are_heard_and_an_outsider_with_their_early_keys_gains_nothing(fleet):
    port = free_port()
    me = fleet.vehicle("me", "--metrics", f"127.0.0.1:{port}")
    seen = Recorder(me)
    with beaconing(fleet, OFFSETS, repeat_and_forge) as sent:
        until(lambda: len(sent) > 40 * len(OFFSETS))
        with me.connect() as connection:
            table = connection.request("neighbors")["neighbors"]
        closed = total(scrape(port), "obud_mac_closed_neighbors")
    time.sleep(0.3)
    accepted = {event["digest"] for event in seen.of("beacon")}
    assert accepted <= {beacon.digest.hex() for beacon in sent}
    for pseudonym in {beacon.pseudonym for beacon in sent}:
        its = [beacon.digest.hex() in accepted for beacon in sent if beacon.pseudonym == pseudonym]
        assert sum(its) >= 0.95 * len(its)
    assert not seen.of("distrusted") and not seen.of("retracted")
    opened = [fleet.authority.resolve(row["pseudonym"]) for row in table if row["mac_open"]]
    assert opened == ["off-0"] and closed == len(OFFSETS) - 1


@pytest.mark.parametrize("heard_live", [True, False])
def test_replays_do_not_raise_the_skew_alarm(fleet, heard_live):
    if heard_live:
        (me := fleet.vehicle("me")).connect().close()
    with beaconing(fleet, [0]) as sent:
        until(lambda: len(sent) > 15)
    if not heard_live:
        me = fleet.vehicle("me")
    seen = set()
    with transmitter(fleet.channel) as out:
        for beacon in sent[:14] * 5:
            out.send(beacon.raw)
            seen |= status(me)["problems"].keys()
            time.sleep(0.1)
    assert status(me)["dropped"]["stale"] > 30
    assert seen == (set() if heard_live else {"only_stale"})


def test_it_waits_for_the_clock_exactly_when_the_kernel_does_not_vouch_for_it(fleet):
    unset = why_unset(SECOND)
    fleet.vehicle("other")
    me = fleet.vehicle("me", "--wait-for-clock")
    now = until(lambda: (now := status(me))["received"] > 10 and now)
    assert ("clock_unset" in now["problems"]) == bool(unset)
    assert (now["sent"] == 0 == sum(now["accepted"].values())) == bool(unset)
    checked = obud("check", "--credentials", fleet.enroll("me"), "--wait-for-clock", "--seconds", 0)
    assert checked.returncode == bool(unset)


@pytest.mark.parametrize(
    ("result", "status_bits", "error", "words"),
    [
        (0, 0, 1000, None),
        (5, 0x40, 0, "no time service"),
        (0, 0, 8 * SECOND, "8000 ms"),
        (-1, 0, 0, "allow adjtimex"),
    ],
)
def test_what_the_kernel_may_say_of_its_clock(monkeypatch, result, status_bits, error, words):
    def adjtimex(timex):
        assert not any(timex.raw)
        ctypes.memmove(
            timex,
            time_service._TIMEX.pack(0, 0, 0, error, 0, status_bits, 0, 0, 0, 1234),
            time_service._TIMEX.size,
        )
        return result

    monkeypatch.setattr(time_service, "_adjtimex", adjtimex)
    assert words in why_unset(SECOND) if words else why_unset(SECOND) is None
    assert time_service.vouched_s(SECOND) == (None if words else 1234)


def test_the_real_kernel_puts_its_time_where_we_read_it():
    timex, before_s = ctypes.create_string_buffer(512), clock.now() // SECOND
    assert time_service._adjtimex(timex) >= 0
    assert before_s <= time_service._TIMEX.unpack_from(timex)[-1] <= clock.now() // SECOND


@pytest.mark.parametrize("flaw", ["expired", "revoked", None])
def test_only_a_vehicle_in_good_standing_raises_the_skew_alarm(fleet, flaw):
    crl, now = fleet.folder / "list.crl", clock.now()
    held = fleet.authority.enroll("other", fleet.folder / "other", now - 600 * SECOND, 1, 300)
    fleet.enroll("third")
    fleet.authority.revoke("other" if flaw == "revoked" else "third", crl, now)
    me = fleet.vehicle("me", "--crl", crl)
    me.connect().close()
    stop, seen = threading.Event(), set()

    def send():
        with transmitter(fleet.channel) as out:
            for _ in range(600):
                time_ = clock.now() + 5 * SECOND
                sender = Sender(held.pseudonyms[0] if flaw == "expired" else held.at(time_))
                terms = (time_, sender.certificate.raw, bytes(10), UNKNOWN, [], None)
                signed = encoding.encode_signed_part(*terms)
                body = encoding.with_signature(signed, sender.sign(signed))
                out.send(encoding.with_mac(body, bytes(10)))
                if stop.wait(0.1):
                    return

    def heard_for_two_windows():
        seen.update((now := status(me))["problems"])
        return seen or now["dropped"]["future"] > 65

    threading.Thread(target=send).start()
    try:
        until(heard_for_two_windows, 60)
        flags = ("--credentials", fleet.enroll("me"), "--crl", crl, "--port", fleet.channel.port)
        checked = obud("check", *flags, "--seconds", 1, "--metrics", "off").stdout
    finally:
        stop.set()
    assert seen == (set() if flaw else {"clock_skew"})
    assert ("our clock is" in checked) == (flaw is None)

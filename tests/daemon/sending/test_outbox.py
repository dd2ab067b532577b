from collections import Counter
from random import Random

import pytest

from obud.api.messages import MAX_BOOKED
from obud.daemon.sending.outbox import Booking, Outbox
from obud.daemon.sending.payloads import Payloads
from obud.its.encoding import encode
from obud.protocol.constants import MAX_PAYLOAD
from obud.protocol.wire.beacon import is_denm
from obud.protocol.wire.packs import unpack
from obud.protocol.wire.status import Status
from tests.support.etsi import PLAIN_DENM

DENM, CAM, SPATEM = 1, 2, 4
PSEUDONYM = bytes(range(16))


def message(kind, station=1, number=0, size=50):
    return (bytes([2, kind]) + station.to_bytes(4)).ljust(size - 2, b"\0") + number.to_bytes(2)


class Station:
    def __init__(self):
        self.unsent = []
        self.outbox = Outbox(lambda *given_up: self.unsent.append(given_up))
        self.payloads = Payloads(False, 5, lambda station_id: station_id == 77, self.outbox)

    def send(self, payload, **terms):
        return self.payloads.enqueue(payload, Booking(**terms))

    def beacon(self, now=0):
        chosen = self.outbox.choose(now)
        payload = self.payloads.one_off(chosen, PSEUDONYM, Status(), 0)
        self.outbox.sent(chosen)
        return payload


def test_streams_take_turns_and_denms_go_first_but_starve_none():
    station, carried, sent = Station(), [], 0
    for slot in range(180):
        for each in [message(CAM, n, slot) for n in (1, 2, 3)] + [message(DENM, 1, slot)] * 2:
            sent += station.send(each, until=slot + 10, replaces=each[1] == CAM)
        carried.append(station.beacon(slot))
        assert slot - int.from_bytes(carried[-1][-2:]) <= (10 if is_denm(carried[-1]) else 0)
    assert is_denm(carried[0])
    assert sorted(Counter(each[:6] for each in carried).values()) == [20, 20, 20, 120]
    assert sent == 900 == len(carried) + len(station.unsent) + station.outbox.booked
    assert Counter(reason for _, reason in station.unsent) == +Counter(station.outbox.unsent)


def test_nothing_leaves_after_its_time_and_without_one_all_leave_in_order():
    station = Station()
    station.send(message(DENM), until=1, repeat=3)
    for text in (b"one", b"two"):
        station.send(text)
    assert [station.beacon(now) for now in (1, 1.1, 1e6, 1e6)] == [
        message(DENM),
        b"one",
        b"two",
        None,
    ]
    assert station.unsent == [(message(DENM), "expired")]


@pytest.mark.parametrize("until", [9, None])
def test_a_full_outbox_makes_room_only_from_a_longer_stream_that_may_be_given_up(until):
    station = Station()
    assert all(station.send(message(SPATEM, 1, n), until=until) for n in range(MAX_BOOKED))
    assert not station.send(message(SPATEM), until=9)
    assert station.send(message(DENM), until=9) == bool(until)
    assert station.outbox.booked == MAX_BOOKED
    assert station.unsent == [(message(SPATEM), "crowded_out")] * bool(until)


def test_a_pack_holds_what_fits_of_those_that_asked_with_our_present_station_id():
    station = Station()
    station.payloads.set_standing(b"standing")
    for each in (message(SPATEM, size=600), message(SPATEM, 2, size=600), message(DENM, 77)):
        station.send(each, pack=True)
    station.send(b"alone")
    first = station.beacon()
    assert len(first) <= MAX_PAYLOAD and is_denm(first)
    ours = message(DENM, int.from_bytes(PSEUDONYM[:4]))
    assert unpack(first) == [ours, message(SPATEM, size=600), b"standing"]
    assert unpack(station.beacon()) == [message(SPATEM, 2, size=600), b"standing"]
    assert station.beacon() == b"alone"


def test_plain_bytes_keep_their_order_however_they_begin():
    station, rng = Station(), Random(1)
    for _ in range(20):
        heads = [bytes([rng.choice((1, 2)), rng.choice((DENM, CAM, SPATEM))]) for _ in range(50)]
        payloads = [head + rng.randbytes(rng.randrange(60)) for head in heads]
        assert all(map(station.send, payloads))
        assert [station.beacon() for _ in payloads] == payloads


def test_a_real_denm_goes_first_even_as_plain_bytes():
    station, denm = Station(), encode(PLAIN_DENM, 1, 1.8e9)
    station.send(b"one"), station.send(denm)
    assert [station.beacon(), station.beacon()] == [denm, b"one"]


@pytest.mark.parametrize(
    ("earlier", "terms", "rate_hz", "beacons_left", "alerted"),
    [
        ([], {"until": 9}, 10, 99, True),
        ([message(CAM)], {"until": 9}, 10, 99, True),
        ([message(DENM, number=1)], {"until": 9}, 10, 99, False),  # That one is not heard yet.
        ([message(CAM)], {}, 10, 99, False),  # Plain bytes keep their order.
        ([], {"until": 9}, 0, 99, False),  # No beacon follows in a silence,
        ([], {"until": 0.5}, 1, 99, False),  # or in time,
        ([], {"until": 9}, 10, 1, False),  # or under this pseudonym.
    ],
)
def test_an_alert_runs_ahead_with_a_denm_only_if_a_beacon_can_follow_in_order(
    earlier, terms, rate_hz, beacons_left, alerted
):
    station = Station()
    for each in (*earlier, message(DENM)):
        station.send(each, **terms)
    assert bool(station.outbox.newest_for_an_alert(0, rate_hz, beacons_left)) == alerted

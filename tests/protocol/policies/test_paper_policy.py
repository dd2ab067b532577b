import pytest

from obud.protocol.constants import SLOT
from tests.support.air import Car, Listener


def test_selection_is_random_among_the_fresh_and_then_last_come_first_served():
    beacons = sorted((Car(n, lifetime_s=1).beacon(n // 6) for n in range(12)), key=lambda b: b.time)
    me, order = Listener("paper"), []
    for beacon in beacons:
        me.hear(beacon)
    while job := me.receiver.next_job(me.now, beacons[5].time + SLOT):
        me.receiver.finish(job, True, me.now)
        if job.authority:
            order.append([beacon.raw for beacon in beacons].index(job.beacon.raw))
    assert sorted(order[:6]) == [6, 7, 8, 9, 10, 11]
    assert order[:6] not in (sorted(order[:6]), sorted(order[:6], reverse=True))
    assert order[6:] == [5, 4, 3, 2, 1, 0]


def test_of_a_hinted_strangers_beacons_the_latest_is_verified():
    a, stranger, me = Car("a"), Car("s"), Listener("paper")
    me.meet(a)
    me.hear(older := stranger.beacon(1))
    me.hear(newer := stranger.beacon(2))
    me.hear(a.beacon(4, vouching=[older, newer]))
    me.verify()
    assert (me.route(older), me.route(newer)) == ("mac", "signature")


def test_verify_all_checks_every_signature_in_order():
    a, me = Car("a"), Listener("verify-all")
    beacons = [a.beacon(slot) for slot in range(5)]
    for beacon in beacons:
        me.hear(beacon)
    me.verify()
    assert [job.beacon.raw for job in me.jobs[1:]] == [beacon.raw for beacon in beacons]


@pytest.mark.parametrize("policy", ["tesla-only", "tesla-fcfs", "verify-all"])
def test_policies_without_hints_neither_send_nor_use_them(policy):
    a, b, me = Car("a"), Car("b"), Listener(policy)
    me.meet(a, b)
    me.hear(hinted := b.beacon(1))
    me.hear(a.beacon(3, vouching=[hinted]))
    me.verify()
    assert me.route(hinted) == "signature" and me.receiver.take_hints(me.now, 0) == []

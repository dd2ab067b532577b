import pytest

from obud.protocol import bounds
from obud.protocol.constants import MS
from obud.protocol.events import Accepted
from obud.protocol.wire.status import Status, displaced
from tests.support.air import Car, Listener, masquerade

HERE = Status(59, 18, 0, 0)
CRUISING = HERE._replace(speed_mps=20)
BRAKING = HERE._replace(speed_mps=19.2)
DENM = bytes([2, 1]) + bytes(43)


def among_six(policy="triage", here=HERE, start=CRUISING):
    """The subject's beacons come neither first nor last in a slot."""
    cars = sorted((Car(n, lifetime_s=30) for n in range(6)), key=lambda car: car.time(0))
    me = Listener(policy, spot_share=0)
    for car in cars:
        me.hear(car.beacon(0, status=start))
    me.verify()
    me.receiver.tick(me.now, here)
    return me, cars, cars[1]


def goes_first(me, cars, subject, slot, make, delay=MS):
    claim = None
    for car in cars:
        beacon = make(car) if car is subject else car.beacon(slot, status=CRUISING)
        claim = beacon if car is subject else claim
        me.hear(beacon, delay if car is subject else MS)
    me.jobs.clear()
    me.verify()
    return me.jobs[0].beacon.raw == claim.raw


@pytest.mark.parametrize("policy", ["triage", "signed-only"])
@pytest.mark.parametrize(
    ("content", "urgent"),
    [
        ({"status": BRAKING}, True),
        ({"status": CRUISING._replace(heading_deg=354)}, True),
        ({"status": CRUISING, "payload": DENM}, True),
        ({"status": CRUISING._replace(speed_mps=19.8, heading_deg=359)}, False),
        ({"status": CRUISING, "payload": bytes([2, 2]) + bytes(43)}, False),
        ({"status": Status()}, False),
    ],
)
def test_an_emergency_goes_first_and_its_event_says_so(policy, content, urgent):
    me, cars, subject = among_six(policy)
    assert goes_first(me, cars, subject, 1, lambda car: car.beacon(1, **content)) == urgent
    assert sum(event.urgent for event in me.events(Accepted)) == urgent


def test_an_emergency_does_not_wait_for_both_checks_of_a_stranger():
    me, _, subject = among_six()
    stranger, claim = Car("new").beacon(0), subject.beacon(1, status=BRAKING)
    me.hear(stranger)
    me.jobs.clear()
    me.verify(1)
    me.hear(claim)
    for _ in range(2):
        assert me.balanced()
        me.verify(1)
    assert [job.beacon.raw for job in me.jobs] == [stranger.raw, claim.raw, stranger.raw]
    assert me.route(stranger) and me.route(claim) and me.balanced()


@pytest.mark.parametrize(("metres", "first"), [(95, True), (130, False), (None, True)])
def test_only_a_sender_that_was_near_or_may_be_goes_first(metres, first):
    here = Status() if metres is None else Status(*displaced(HERE[:2], metres, 0))
    me, cars, subject = among_six(here=here)
    claim = BRAKING if first else BRAKING._replace(lat=here.lat, lon=here.lon)
    assert goes_first(me, cars, subject, 1, lambda car: car.beacon(1, status=claim)) == first


@pytest.mark.parametrize(("slot", "first"), [(2, True), (5, True), (9, False)])
def test_the_start_of_a_stop_is_seen_across_lost_beacons(slot, first):
    me, cars, subject = among_six()
    assert (
        goes_first(me, cars, subject, slot, lambda car: car.beacon(slot, status=BRAKING)) == first
    )


def test_the_papers_order_ignores_urgency():
    orders = []
    for status in (CRUISING, BRAKING):
        me, cars, subject = among_six("paper")
        goes_first(me, cars, subject, 1, lambda car, status=status: car.beacon(1, status=status))
        orders.append([job.beacon.certificate for job in me.jobs])
    assert orders[0] == orders[1]


def test_an_insider_that_always_claims_it_runs_out_and_calm_earns_it_back():
    me, cars, subject = among_six()

    def drive(slot, speed):
        status = HERE._replace(speed_mps=speed)
        return goes_first(me, cars, subject, slot, lambda car: car.beacon(slot, status=status))

    firsts = [drive(slot, 20 - slot % 2) for slot in range(1, 151)]
    assert firsts == [True] * bounds.URGENT_BURST + [False] * (150 - bounds.URGENT_BURST)
    assert [drive(151 + n, speed) for n, speed in enumerate([20, 20, 19, 18, 17])][2:] == [1, 1, 0]


@pytest.mark.parametrize(("delay", "still_first"), [(2 * MS, True), (MS, False)])
def test_a_forger_gets_a_small_share_and_a_late_one_cannot_use_up_its_victims(delay, still_first):
    me, cars, subject = among_six()

    def forged(slot):
        def make(car):
            return masquerade(car.beacon(slot), status=HERE._replace(speed_mps=0))

        return goes_first(me, cars, subject, slot, make, delay)

    firsts = [forged(slot) for slot in range(1, 29)]
    assert 0 < sum(firsts) <= 12 and not any(e.urgent for e in me.events(Accepted))
    if still_first:
        stopped = HERE._replace(speed_mps=0)
        assert goes_first(me, cars, subject, 29, lambda car: car.beacon(29, status=stopped))

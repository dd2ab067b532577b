import pytest

from obud.base.units import MS, SECOND
from obud.daemon.housekeeping import ages
from obud.protocol import bounds
from obud.protocol.events import Accepted
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status, displaced
from tests.support.air import START, START_S, Car, Listener, forger, masquerade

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
        status = Status(speed_mps=speed)  # With a position that stood still, it would be doubted.
        return goes_first(me, cars, subject, slot, lambda car: car.beacon(slot, status=status))

    firsts = [drive(slot, 20 - slot % 2) for slot in range(1, 151)]
    assert firsts == [True] * bounds.URGENT_BURST + [False] * (150 - bounds.URGENT_BURST)
    assert [drive(151 + n, speed) for n, speed in enumerate([20, 20, 19, 18, 17])][2:] == [1, 1, 0]


@pytest.mark.parametrize("delay", [MS, 2 * MS, 9 * MS])
def test_no_run_of_false_alarms_keeps_a_real_stop_from_going_first(delay):
    me, cars, subject = among_six()
    stopped = HERE._replace(speed_mps=0)
    for slot in range(1, 29):
        goes_first(
            me, cars, subject, slot, lambda car, n=slot: masquerade(car.beacon(n), status=stopped)
        )
    assert not any(event.urgent for event in me.events(Accepted))
    assert goes_first(me, cars, subject, 29, lambda car: car.beacon(29, status=stopped), delay)


def east(metres, speed_mps=20):
    return Status(*displaced(HERE[:2], metres, 0), speed_mps, 0)


def order_of_checks(me, beacons, checks=10_000):
    """All arrive at the same moment. Returns the index of each that is checked, in turn."""
    last = max(beacon.time for beacon in beacons)
    for beacon in beacons:
        me.hear(beacon, last - beacon.time + MS)
    me.jobs.clear()
    me.verify(checks)
    raws = [beacon.raw for beacon in beacons]
    return [raws.index(job.beacon.raw) for job in me.jobs if job.beacon.raw in raws]


def in_a_row(count, spacing_m, lifetime_s=30):
    me, cars = (
        Listener("triage", spot_share=0),
        [Car(n, lifetime_s=lifetime_s) for n in range(count)],
    )
    for n, car in enumerate(cars):
        me.hear(car.beacon(0, status=east(n * spacing_m)))
    me.verify()
    me.receiver.tick(me.now, HERE)
    return me, cars


def test_the_nearest_goes_first_and_the_start_of_a_stop_before_its_rest():
    me, (near, middle, far) = in_a_row(3, 40)
    beacons = [far.beacon(1, status=east(80, 19.2)), near.beacon(1, status=east(0, 19.2))]
    assert order_of_checks(me, beacons) == [1, 0]
    beacons = [near.beacon(2, status=east(0, 18.4)), middle.beacon(2, status=east(40, 19.2))]
    assert order_of_checks(me, beacons) == [1, 0]


def test_a_pile_up_leaves_a_newcomer_its_share():
    me, cars = in_a_row(40, 2)
    beacons = [car.beacon(1, status=east(2 * n, 19.2)) for n, car in enumerate(cars)]
    order = order_of_checks(me, [*beacons, Car("new").beacon(1)], 20)
    assert order[:12] == list(range(12)) and order.count(40) == 2


def test_a_strangers_denm_goes_first_but_false_ones_soon_get_only_their_share():
    me, cars = in_a_row(20, 2)
    calm = [car.beacon(1, status=east(2 * n)) for n, car in enumerate(cars)]
    assert order_of_checks(me, [Car("new").beacon(1, payload=DENM), *calm])[:2] == [0, 0]
    liar = forger()
    for slot in range(2, 6):
        calm = [car.beacon(slot, status=east(2 * n)) for n, car in enumerate(cars)]
        at = calm[0].time
        false = [liar.forgery(at, liar.false_certificate(at), payload=DENM) for _ in range(50)]
        order = order_of_checks(me, [*map(Beacon, false), *calm], 20)
    assert 1 <= sum(index < 50 for index in order) <= 5


def test_copies_of_a_strangers_emergency_do_not_go_before_it():
    me, _ = in_a_row(3, 2)
    alarm = Car("new").beacon(1, payload=DENM)
    copies = [masquerade(alarm, seed, payload=DENM) for seed in range(5)]
    assert order_of_checks(me, [alarm, *copies])[:2] == [0, 0]


@pytest.mark.parametrize("stops", [None, 4])
def test_at_a_change_those_who_continue_a_path_go_first_by_distance_or_urgency(stops):
    me, _ = in_a_row(5, 20, lifetime_s=1)
    me.now = START + SECOND
    me.receiver.tick(me.now, CRUISING.after(1))
    new = [Car(f"new {n}", start_s=START_S + 1) for n in range(6)]
    beacons = []
    for n, car in enumerate(new):
        status = east(500 if n == 5 else 20 * n).after((car.time(0) - START) / SECOND - 0.05)
        beacons.append(car.beacon(0, status=status._replace(speed_mps=14 if n == stops else 20)))
    expected = [0, 1, 2, 3, 4, 5] if stops is None else [4, 0, 1, 2, 3, 5]
    assert order_of_checks(me, beacons)[::2] == expected


def test_ages_are_those_of_near_neighbors():
    me, cars = in_a_row(4, 40)
    assert sorted(ages(me.receiver, START + 200 * MS, HERE)) == sorted(
        START + 200 * MS - car.time(0) for car in cars[:3]
    )

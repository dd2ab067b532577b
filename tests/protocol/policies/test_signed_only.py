from collections import Counter

from obud.protocol.events import Accepted
from tests.support.air import Car, Listener, masquerade


def test_an_overloaded_verifier_is_shared_fairly_even_with_a_neighbor_under_attack():
    cars = sorted((Car(n) for n in range(6)), key=lambda car: car.time(0))
    me = Listener("signed-only")
    me.meet(*cars)
    for slot in range(1, 61):
        for number, car in enumerate(cars):
            beacon = car.beacon(slot)
            if number or slot % 2:
                me.hear(beacon)
            if number == 0:
                for seed in range(5):
                    me.hear(masquerade(beacon, seed))
            me.verify(number % 3 == 0)
    accepted = me.events(Accepted)
    counts = Counter(event.beacon.pseudonym for event in accepted)
    assert {event.by for event in accepted} == {"signature"}
    assert len(counts) == 6 and max(counts.values()) - min(counts.values()) <= 2
    assert me.dropped["bad_mac"] > 0

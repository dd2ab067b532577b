"""An outsider who hears everything, and may drop, delay, alter, replay and forge."""

from collections import Counter
from random import Random

import pytest

from obud.base.units import MS
from obud.protocol.constants import SLOT
from obud.protocol.events import Accepted, Distrusted, Retracted
from obud.protocol.policies import POLICIES
from obud.protocol.wire.status import Status
from tests.support.air import Car, Listener, forger, masquerade, with_altered_mac


def meddle(rng, beacon, later):
    """Datagrams made from a beacon, each with the earliest time at which it could be sent."""
    raw, seed = beacon.raw, rng.random()
    at = rng.randrange(len(raw))
    yield beacon.time, raw[:at] + bytes([raw[at] ^ 1 << rng.randrange(8)]) + raw[at + 1 :]
    yield beacon.time, raw[:at]
    yield beacon.time, raw
    yield beacon.time, with_altered_mac(beacon).raw
    yield beacon.time, forger(seed).random_forgery(beacon.time)
    yield beacon.time, forger(seed).forgery(beacon.time, beacon.certificate)
    yield beacon.time, masquerade(beacon, seed, hints=beacon.hints, status=Status(1, 1)).raw
    yield beacon.time, masquerade(beacon, seed).raw
    if later:
        # The sender's clock may be the whole 25 ms ahead when it discloses the key.
        yield later.time - 25 * MS, masquerade(beacon, seed, mac_key=later.key).raw


def scene(rng):
    cars, sent, air = [Car(rng.random(), lifetime_s=3) for _ in range(5)], [], []
    for slot in range(20):
        for car in sorted(cars, key=lambda car: car.time(0)):
            sent.append(car.beacon(slot, vouching=rng.sample(sent[-5:], min(len(sent), 2))))
    for beacon, later in zip(sent, [*sent[5:], *[None] * 5], strict=True):
        if rng.random() < 0.7:
            air.append((beacon.time + rng.choice([MS, MS, 2 * MS, 80 * MS]), beacon.raw))
        for earliest, datagram in meddle(rng, beacon, later):
            if rng.random() < 0.3:
                air.append((earliest + rng.choice([0, 0, 5 * MS, SLOT, 15 * SLOT]), datagram))
    return sent, sorted(air)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(8))
def test_an_outsider_gains_nothing_and_every_datagram_is_accounted_for(policy, seed):
    rng = Random(seed)
    sent, air = scene(rng)
    me, job, speed = Listener(policy), None, rng.choice([0.15, 0.4, 0.9])
    receiver = me.receiver
    for now, datagram in air:
        receiver.receive(datagram, now)
        if rng.random() < speed:
            if job:
                receiver.finish(job, job.run(), now)
            job = receiver.next_job(now, now + rng.randrange(SLOT))
        if rng.random() < 0.05:
            receiver.tick(now)
        assert me.balanced()
    delivered = Counter(event.beacon.raw[:-10] for event in me.events(Accepted))
    assert delivered and set(delivered.values()) == {1}
    assert set(delivered) <= {beacon.raw[:-10] for beacon in sent}
    assert not me.events((Distrusted, Retracted))
    assert receiver.snapshot().received == len(air)

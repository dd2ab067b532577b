"""How soon a lonely car finds a newcomer, on virtual time. `make lonely-bench` prints the table."""

from random import Random
from statistics import fmean

from obud.base.units import MS, SECOND
from obud.lab.attacks.base import Kit
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.protocol.constants import SLOT
from obud.protocol.events import Found
from obud.protocol.wire import crypto
from tests.support.air import PUBLIC_KEY, START, Car, Listener

CASES = (("linked", 5), ("linked", 3000), ("linked-stolen", 5), ("linked-stolen", 3000))


def discoveries(attack, life, after_s, count, lag=0):
    """The seconds to find each of some newcomers at 5 Hz, under 1,400 forgeries a second."""
    rng, receiver = Random(life), Listener("triage").receiver
    attacker = OUTSIDERS[attack](Kit(rng, crypto.issuer_of(PUBLIC_KEY), life=life))
    attacker.overhear(Car("passer-by", lifetime_s=600).beacon(0), START)
    now = tick = free = START + SECOND
    job, car, delays, comes = None, None, [], now + after_s * SECOND
    while len(delays) < count and (car is None or now < comes + 20 * SECOND):
        now += SECOND // 1400
        if car is None and now >= comes:
            car, slot = Car(len(delays), start_s=now // SECOND + 1, lifetime_s=21), 0
        if car and now >= car.time(slot) + lag:
            beacon, slot = car.beacon(slot), slot + 2
            attacker.overhear(beacon, now)
            if rng.random() >= 0.2:
                receiver.receive(beacon.raw, now)
        receiver.receive(attacker.forge(now), now)
        if now >= free:
            if job:
                receiver.finish(job, job.run(), now)
            job, free = receiver.next_job(now, now + SLOT), max(free, now - MS) + 4 * MS
        if now >= tick:
            tick += SLOT
            receiver.tick(now)
            for found in (each for each in receiver.take_events() if isinstance(each, Found)):
                if car and found.pseudonym == car.certificate.pseudonym:
                    delays.append((found.at - car.time(0)) / SECOND)
                    car, comes = None, now
    assert len(delays) == count
    return delays


if __name__ == "__main__":
    for attack, life in CASES:
        means = (fmean(discoveries(attack, life, after_s, 20)) for after_s in (5, 300))
        print("{} --life {}: {:.2f} s after 5 s, {:.2f} s after 300 s".format(attack, life, *means))

"""The simulator's caches stand in for four security checks, so they must give the same answers."""

from random import Random

import pytest
from nacl.signing import SigningKey

from obud.lab.sim.shared_beacon import SharedBeacon
from obud.protocol.wire.beacon import Beacon
from tests.support.air import PUBLIC_KEY, Car, forger, masquerade, with_altered_mac

OTHER = SigningKey(bytes(32))


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_a_plain_beacon_whatever_was_asked_before(seed):
    cars = [Car("a", lifetime_s=1), Car("b", lifetime_s=1), Car("a", authority=OTHER, lifetime_s=1)]
    genuine = [car.beacon(slot) for car in cars for slot in (0, 1, 2, 5)]
    raws = [each.raw for b in genuine for each in (b, masquerade(b), with_altered_mac(b))]
    raws += [forger().forgery(each.time, each.certificate) for each in genuine]
    raws += [forger().forgery(each.time, genuine[0].certificate, each.key) for each in genuine]
    raws += [forger().forgery(e.time + 100_000, e.certificate, e.key) for e in genuine]
    shared, rng, answers = {raw: SharedBeacon(raw, 0) for raw in raws}, Random(seed), set()
    for _ in range(4000):
        a, b = sorted(rng.sample(raws, 2), key=lambda raw: shared[raw].time)
        authority = rng.choice([PUBLIC_KEY, bytes(OTHER.verify_key)])
        apart = shared[b].time - shared[a].time
        questions = {
            "signed": lambda a, b: a.signed(),
            "certified_by": lambda a, b, key=authority: a.certified_by(key),
            "continues": lambda a, b: b.continues(a),
            **({"mac_fits": lambda a, b: a.mac_fits(b)} if apart >= 100_000 else {}),
        }
        name = rng.choice(list(questions))
        answer = questions[name](Beacon(a), Beacon(b))
        assert questions[name](shared[a], shared[b]) == answer, name
        answers.add((name, answer))
    assert len(answers) == 8

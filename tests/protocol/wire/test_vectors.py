"""The vectors are a promise: beacons on the wire stay as they are."""

import json
from hashlib import blake2b
from pathlib import Path

import cbor2
from nacl.signing import SigningKey

from obud.protocol.reasons import Cause
from obud.protocol.sender import Sender
from obud.protocol.wire import certificate
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status

VECTORS = json.loads((Path(__file__).parents[3] / "docs/vectors.json").read_text())
AUTHORITY = SigningKey(bytes.fromhex(VECTORS["authority_seed"]))
SEED = bytes.fromhex(VECTORS["pseudonym_seed"])
PERIOD = [VECTORS["not_before"], VECTORS["not_after"]]


def content(vector):
    payload = vector["payload"] and bytes.fromhex(vector["payload"])
    return [bytes.fromhex(hint) for hint in vector["hints"]], payload


def test_obud_makes_and_reads_the_vectors():
    sender = Sender(certificate.issue(AUTHORITY, SEED, *PERIOD))
    beacons = [Beacon(bytes.fromhex(vector["datagram"])) for vector in VECTORS["beacons"]]
    for vector, beacon in zip(VECTORS["beacons"], beacons, strict=True):
        status = Status.from_wire(vector["status"])
        assert sender.beacon(vector["time"], status, *content(vector)) == beacon.raw
        assert (beacon.digest.hex(), beacon.pseudonym.hex()) == (
            vector["hint"],
            VECTORS["pseudonym"],
        )
        assert beacon.signed() and beacon.certified_by(
            bytes.fromhex(VECTORS["authority_public_key"])
        )
    assert beacons[0].mac_fits(beacons[2]) and beacons[1].mac_fits(beacons[2])


def h(label, size, data, key=b""):
    return blake2b(data, digest_size=size, key=key, person=b"obud1 " + label).digest()


def test_the_documented_formulas_alone_give_the_vectors():
    signer = SigningKey(SEED)
    cert = [h(b"issuer", 8, bytes(AUTHORITY.verify_key)), bytes(signer.verify_key), *PERIOD]
    cert.append(AUTHORITY.sign(b"obud1 certificate\0" + cbor2.dumps([*cert, 0])[:54]).signature)
    assert cbor2.dumps(cert).hex() == VECTORS["certificate"]
    pseudonym = h(b"pseudonym", 16, cbor2.dumps(cert))
    phase = int.from_bytes(h(b"phase", 8, b"", SEED)) % 100_000
    assert phase == VECTORS["phase"]
    slots = range(PERIOD[0] * 10**6 + phase, PERIOD[1] * 10**6, 100_000)
    keys = {slots[-1]: h(b"chain end", 10, b"", SEED)}
    for t in reversed(slots):
        keys[t - 100_000] = h(b"chain", 10, keys[t] + pseudonym + t.to_bytes(8))
    for vector in VECTORS["beacons"]:
        t = vector["time"]
        items = [
            1,
            t,
            cert,
            keys[t - 100_000],
            vector["status"],
            *content(vector),
            bytes(64),
            bytes(10),
        ]
        items[7] = signer.sign(b"obud1 beacon\0" + cbor2.dumps(items)[:-77]).signature
        body = cbor2.dumps(items)[:-11]
        items[8] = h(b"mac", 10, body, h(b"mac key", 32, keys[t]))
        assert cbor2.dumps(items).hex() == vector["datagram"]
        assert (keys[t].hex(), h(b"hint", 16, body).hex()) == (vector["slot_key"], vector["hint"])


def test_the_forecast_vectors_follow_from_the_formulas_and_obud_reads_them():
    def secret_and_seal(t, status, payload):
        sealed = t.to_bytes(8) + cbor2.dumps(status) + cbor2.dumps(payload)
        secret = h(b"secret", 10, sealed, SEED)
        return secret, h(b"seal", 10, secret + bytes.fromhex(VECTORS["pseudonym"]) + sealed)

    earlier = []
    for vector in VECTORS["with_forecasts"]:
        t, payload = vector["time"], bytes.fromhex(vector["payload"])
        secret, opened = secret_and_seal(t, vector["status"], payload)
        coming = enumerate(vector["forecasts"], 1)
        seals = [secret_and_seal(t + n * 100_000, each, payload)[1] for n, each in coming]
        assert [each.hex() for each in (secret, *seals)] == [vector["secret"], *vector["seals"]]
        beacon = Beacon(datagram := bytes.fromhex(vector["datagram"]))
        assert b"".join(cbor2.loads(datagram)[5]) == b"\xf0\xca" + secret + b"".join(seals)
        assert (beacon.seal, list(beacon.seals), beacon.signed()) == (opened, seals, True)
        assert (opened in earlier) == vector["opens_a_seal"]
        earlier += seals


def test_the_alert_follows_from_the_formulas_and_obud_makes_it():
    vector, signer = VECTORS["with_an_alert"], SigningKey(SEED)
    _, t, cert, _, status, hints, payload, _, _ = cbor2.loads(bytes.fromhex(vector["beacon"]))
    content = cbor2.dumps(status) + cbor2.dumps(payload)
    chain = [h(b"secret", 10, t.to_bytes(8) + content, SEED)]
    for _ in range(16):
        salt = bytes.fromhex(VECTORS["pseudonym"]) + t.to_bytes(8)
        chain.insert(0, h(b"token", 10, chain[0] + salt))
    assert [link.hex() for link in chain] == vector["token_chain"] and hints[-2][2:12] == chain[0]
    sender = Sender(certificate.issue(AUTHORITY, SEED, *PERIOD))
    assert sender.token_chain(t, content) == chain
    for depth, copy in enumerate(vector["copies"], 1):
        tokens = [(t // 100_000).to_bytes(5) + bytes([depth]) + chain[depth]]
        cause = bytes([vector["cause"]]) + bytes(9)
        items = [2, vector["time"], cert, cause, vector["status"], tokens, None]
        items += [bytes(64), bytes(10)]
        items[7] = signer.sign(b"obud1 beacon\0" + cbor2.dumps(items)[:-77]).signature
        ours = sender.alert(vector["time"], Cause.BRAKING, Status.from_wire(items[4]), tokens)
        assert cbor2.dumps(items).hex() == ours.hex() == copy

import pytest
from nacl.signing import SigningKey

from obud.authority.service import gate
from obud.base.units import SECOND
from obud.pki import messages
from obud.pki.messages import MAX_BODY, Refusal
from obud.protocol.wire import crypto

KEY = SigningKey(bytes(32))


def headers(challenge, kind="hello", name="a", body=b"body"):
    digest = messages.digest_of(body)
    terms = messages.request_terms(challenge, kind, name, digest)
    parts = challenge, bytes(KEY.verify_key), digest, crypto.sign(KEY, messages.REQUEST, terms)
    return {"obud-vehicle": name, "obud-signature": " ".join(each.hex() for each in parts)}


def refused(status, words, action, *arguments):
    with pytest.raises(Refusal, match=words) as caught:
        action(*arguments)
    assert caught.value.status == status


def test_a_challenge_is_good_once_and_on_its_own_connection():
    visit, other = gate.Visit(), gate.Visit()
    signed = headers(visit.new_challenge())
    refused(401, "replay", other.signer, "hello", signed)
    other.new_challenge()
    refused(401, "replay", other.signer, "hello", signed)
    assert visit.signer("hello", signed)[:2] == ("a", bytes(KEY.verify_key))
    refused(401, "replay", visit.signer, "hello", signed)


def test_the_signature_covers_kind_name_and_body():
    visit = gate.Visit()
    refused(401, "is wrong", visit.signer, "list", headers(visit.new_challenge()))
    refused(
        401,
        "is wrong",
        visit.signer,
        "hello",
        headers(visit.new_challenge()) | {"obud-vehicle": "b"},
    )
    signed = headers(visit.new_challenge())
    swapped = signed["obud-signature"].replace(
        *(messages.digest_of(b).hex() for b in (b"body", b""))
    )
    refused(401, "is wrong", visit.signer, "hello", signed | {"obud-signature": swapped})
    signer = visit.signer("hello", headers(visit.new_challenge()))
    signer.check(b"body")
    refused(401, "not the one that was signed", signer.check, b"other")


@pytest.mark.parametrize(
    "change", [{"obud-vehicle": "../a"}, {"obud-signature": "zz"}, {"obud-signature": "00"}, None]
)
def test_malformed_headers_are_refused(change):
    visit = gate.Visit()
    signed = headers(visit.new_challenge(), name=(change or {}).get("obud-vehicle", "a"))
    refused(401, "not signed", visit.signer, "hello", signed | change if change else {})


@pytest.mark.parametrize("kind", MAX_BODY)
def test_each_kind_has_a_stated_length_within_its_limit(kind):
    assert gate.kind_of("POST", f"/v1/{kind}", MAX_BODY[kind]) == kind
    refused(413, "too large", gate.kind_of, "POST", f"/v1/{kind}", MAX_BODY[kind] + 1)
    refused(411, "length", gate.kind_of, "POST", f"/v1/{kind}", None)
    refused(404, "obud join", gate.kind_of, "GET", f"/v1/{kind}", 0)
    refused(404, "obud join", gate.kind_of, "POST", "/v1/member", 0)


def test_a_connection_without_a_key_gets_a_few_requests():
    visit = gate.Visit()
    for _ in range(gate.FREE_REQUESTS):
        visit.count()
    refused(429, "without a vehicle's key", visit.count)


@pytest.mark.parametrize(("size", "burst"), [(0, 120), (20_000, 40), (8 << 20, 2)])
def test_each_vehicle_has_an_allowance_of_its_own(size, burst):
    allowances, a, b = gate.Allowances(), gate.Signer("a", b"a", b""), gate.Signer("b", b"b", b"")
    for _ in range(burst):
        allowances.charge(a, size, SECOND)
    refused(429, "from a", allowances.charge, a, 0, SECOND)
    allowances.charge(b, size, SECOND)
    for _ in range(2):
        allowances.charge(a, 0, 2 * SECOND)
    refused(429, "from a", allowances.charge, a, 0, 2 * SECOND)


@pytest.mark.parametrize(
    ("text", "time_s"), [("17", 17), ("", None), ("-1", None), ("²", None), ("9" * 13, None)]
)
def test_a_vehicles_clock_is_a_plain_number(text, time_s):
    assert gate.clock_of({"obud-clock": text}) == time_s


def test_headers_may_be_missing():
    visit = gate.Visit()
    signed = headers(visit.new_challenge())
    del signed["obud-vehicle"]
    refused(401, "not signed", visit.signer, "hello", signed)
    assert gate.clock_of(signed) is None

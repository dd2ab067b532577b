"""What the service and its vehicles refuse, and that they say why."""

import os
import socket
import ssl
from contextlib import ExitStack
from random import Random

import cbor2
import pytest
from nacl.signing import SigningKey

from obud.authority.issuer import Authority
from obud.authority.service import tls
from obud.authority.service.server import MAX_CONNECTIONS
from obud.base import clock
from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.fleet import joining
from obud.linux import process
from obud.pki import messages
from obud.pki.credentials import Credentials
from obud.pki.messages import Refusal
from obud.protocol.wire import crypto
from tests.support.live import assert_refused, obud, until
from tests.support.service import Office, issued_to

HELLO = cbor2.dumps(["x", 0, 0, b""])


@pytest.fixture
def office(fleet):
    return Office(fleet)


def keys(office, name, *periods, seed=bytes(32)):
    key, member = SigningKey(seed), bytes(office.membership(name).key.verify_key)
    proofs = (messages.possession_terms(member, *period) for period in periods)
    signed = [crypto.sign(key, messages.POSSESSION, terms) for terms in proofs]
    return cbor2.dumps(
        [[*p, bytes(key.verify_key), s] for p, s in zip(periods, signed, strict=True)]
    )


def test_a_token_works_once_for_its_own_name_and_server_until_it_expires(office, tmp_path):
    def join(token, out="car", url=office.url):
        return obud("join", url, token, "--out", tmp_path / out)

    token = obud("pki", "invite", office.authority.folder, "car").stdout.strip()
    parsed, other = messages.Token.parse(token), Authority.create(tmp_path / "other")
    assert_refused(join(parsed._replace(authority=other.public_key)), 1, "wrong server")
    assert_refused(join(parsed._replace(name="bus")), 1, "another vehicle")
    assert_refused(join(parsed._replace(secret=bytes(16))), 1, "does not know the token")
    assert_refused(join(token[:-1]), 2, "the token is incomplete")
    assert_refused(join(token, url="http://x"), 2, "https://HOST:PORT")
    assert_refused(join(token, url="https://127.0.0.1:1"), 1, "cannot reach")
    assert_refused(join(office.token("late", hours=-0.01), "late"), 1, "expired")
    assert join(token).returncode == 0
    held = Credentials.load(tmp_path / "car")
    assert "keeps its keys" in join(token).stdout
    assert_refused(join(token, "thief"), 1, "used already")
    assert_refused(join(office.token("bus")), 1, "another vehicle", "was kept")
    assert obud("sync", "--credentials", tmp_path / "car", "--once").returncode == 0
    assert Credentials.load(tmp_path / "car") == held
    assert_refused(obud("sync", "--credentials", tmp_path / "thief"), 1, "obud join")


def test_forged_replayed_and_oversized_requests_are_refused(office):
    for name in "ab":
        office.join(name)
    with office.connection("a", under="b") as service, pytest.raises(Refusal, match="not that of"):
        service.ask("hello", HELLO)
    with office.connection("a") as service, office.connection("a") as other:
        headers = service.signed("hello", HELLO)
        assert service.exchange("POST", "hello", HELLO, headers)
        other.signed("hello", HELLO)
        for connection in (service, other):
            with pytest.raises(Refusal, match="replay"):
                connection.exchange("POST", "hello", HELLO, headers)
        with pytest.raises(Refusal, match="not the one that was signed"):
            service.exchange("POST", "hello", HELLO[:-1], service.signed("hello", HELLO))
        with pytest.raises(Refusal, match="signature is wrong"):
            service.exchange("POST", "evidence", HELLO, service.signed("hello", HELLO))
        with pytest.raises(Refusal, match="not signed"):
            service.exchange("POST", "hello", HELLO)
        with pytest.raises(Refusal, match="malformed"):
            service.ask("pseudonyms", b"\x9b" + b"\xff" * 8)
        with pytest.raises(Refusal, match="too large"):
            service.ask("pseudonyms", bytes(3 << 20))


def test_a_vehicle_never_gets_two_pseudonyms_for_one_moment(office, fleet):
    held, life_s = Credentials.load(office.join("a")), fleet._lifetime_s
    start_s, rng = held.not_before // SECOND, Random(1)
    with office.connection("a") as service:
        with pytest.raises(Refusal, match="already has another"):
            service.ask("pseudonyms", keys(office, "a", (start_s, start_s + life_s)))
        for _ in range(12):
            begin_s = start_s + rng.choice([0, 1, life_s // 2, -20 * life_s, 100 * life_s])
            end_s = rng.choice([begin_s + life_s, begin_s + 1, start_s + 2 * life_s, begin_s])
            with pytest.raises(Refusal):
                service.ask("pseudonyms", keys(office, "a", (begin_s, end_s)))
    with pytest.raises(ObudError, match="has joined"):
        office.authority.enroll("a", fleet.folder / "again", clock.now(), 5, life_s)
    office.join("a")  # Under new keys, it gets only what comes later.
    assert Credentials.load(fleet.folder / "a") == held
    assert len(issued_to(office.authority, "a")) == len(held.pseudonyms)


def test_one_request_cannot_hold_two_keys_for_a_period_or_anothers_key(office, fleet):
    joining.join(office.url, office.token("a"), fleet.folder / "a", print)
    office.join("b")
    start_s = clock.now() // SECOND // fleet._lifetime_s * fleet._lifetime_s
    period = start_s, start_s + fleet._lifetime_s
    twice = [cbor2.loads(keys(office, "a", period, seed=bytes([n]) * 32))[0] for n in (1, 2)]
    with office.connection("a") as service:
        with pytest.raises(Refusal, match="already has another"):
            service.ask("pseudonyms", cbor2.dumps(twice))
        with pytest.raises(Refusal, match="without proof"):
            service.ask("pseudonyms", keys(office, "b", period))
        assert issued_to(office.authority, "a") == []
        request = keys(office, "a", period)
        assert service.ask("pseudonyms", request) == service.ask("pseudonyms", request)
    assert len(issued_to(office.authority, "a")) == 1


def test_one_vehicles_rate_is_bounded_and_another_is_still_served(office):
    for name in "ab":
        office.join(name)
    with (
        office.connection("a") as service,
        pytest.raises(Refusal, match="too many requests from a"),
    ):
        for _ in range(1000):
            service.exchange("POST", "hello", HELLO, service.signed("hello", HELLO))
    assert office.sync("b") == []


def test_idle_connections_are_bounded_and_lock_nobody_out(office):
    office.join("a")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with ExitStack() as stack:
        idle = []
        for number in range(3 * MAX_CONNECTIONS):
            sock = socket.create_connection(("127.0.0.1", office.port), 20)
            idle.append(stack.enter_context(context.wrap_socket(sock) if number % 2 else sock))
        assert office.sync("a") == [] and idle[0].recv(1) == idle[1].recv(1) == b""
        descriptors = f"/proc/{office.process.process.pid}/fd"
        until(lambda: len(os.listdir(descriptors)) < 2 * MAX_CONNECTIONS + 30)


def test_a_tls_key_that_finds_no_place_in_memory_names_the_cause(monkeypatch):
    monkeypatch.setattr(process, "_CLOSE_ON_EXEC", 1 << 20)  # No kernel knows this flag.
    with pytest.raises(ObudError, match="memfd_create says Invalid argument"):
        tls.new_identity()


def test_a_challenge_ends_with_its_connection(office):
    office.join("a")
    for _ in range(30):
        with office.connection("a") as closed:
            headers = closed.signed("hello", HELLO)
        with office.connection("a") as later, pytest.raises(Refusal, match="replay"):
            later._uplink.connect()
            later.exchange("POST", "hello", HELLO, headers)

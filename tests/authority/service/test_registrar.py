"""Each rule of the service, asked directly and on virtual time."""

import shutil
from dataclasses import replace

import cbor2
import pytest
from nacl.signing import SigningKey

from obud.authority.service import issuing
from obud.authority.service.registrar import MAX_EVIDENCE, REISSUE_S, Registrar
from obud.base.errors import ObudError, SettingsError
from obud.base.units import SECOND
from obud.fleet import joining
from obud.pki import messages
from obud.pki.evidence import EVIDENCE
from obud.pki.messages import Refusal
from obud.pki.revocation import RevocationList
from tests.support.air import START_S
from tests.support.desk import DAY, HOUR, URL
from tests.support.service import issued_to

KEY, OTHER_KEY = bytes([1]) * 32, bytes([2]) * 32
NOW = START_S, START_S + 600


def refused(status, words, ask, *arguments, **more):
    with pytest.raises(Refusal, match=words) as caught:
        ask(*arguments, **more)
    assert caught.value.status == status


def as_bytes(evidence):
    return EVIDENCE.encode([evidence.accused.raw, evidence.forgery.raw])


@pytest.fixture
def bare(desk):
    """With `a` joined, and given no pseudonym yet."""
    joining.join(URL, desk.token("a"), desk.folder / "a", print)
    return desk


# Joining


def test_a_token_must_be_known_unused_for_this_name_and_in_time(desk):
    secret = desk.token("a").secret
    refused(403, "does not know", desk.ask, "a", "join", [bytes(16)], KEY)
    refused(403, "another vehicle", desk.ask, "b", "join", [secret], KEY)
    desk.true_s += HOUR
    refused(403, "expired at", desk.ask, "a", "join", [secret], KEY)
    refused(403, "expired at", desk.ask, "a", "join", [secret], KEY, its_s=START_S)
    assert desk.table() == {}
    desk.true_s -= 1
    assert desk.ask("a", "join", [secret], KEY) == b""
    refused(403, "used already", desk.ask, "a", "join", [secret], OTHER_KEY)


def test_a_join_can_be_repeated_but_brings_no_replaced_key_back(desk):
    first = desk.token("a").secret
    desk.ask("a", "join", [first], KEY)
    desk.true_s += DAY
    desk.ask("a", "join", [first], KEY)
    refused(403, "does not know", desk.ask, "a", "join", [bytes(16)], KEY)
    desk.ask("a", "join", [spent := desk.token("a").secret], KEY)
    refused(403, "used already", desk.ask, "a", "join", [spent], OTHER_KEY)
    desk.ask("a", "join", [desk.token("a").secret], OTHER_KEY)
    refused(403, "no longer counts", desk.ask, "a", "join", [first], KEY)
    refused(403, "not that of", desk.offer, "a", key=KEY)


def test_a_revoked_key_cannot_join_even_with_a_new_token(desk):
    desk.join("a")
    desk.revoke("a")
    refused(403, "no longer counts", desk.ask, "a", "join", [desk.token("a").secret])
    assert desk.table()["a"].revoked


@pytest.mark.parametrize("how", ["revoke", "remove", "evidence", "list"])
def test_each_way_of_revoking_ends_that_vehicles_open_tokens(desk, how):
    desk.join("a", "bad")
    token, other = desk.token("bad"), desk.token("c")
    if how == "list":
        found = RevocationList.issue(desk.authority.key, 7, desk.held("bad"), desk.own)
        desk.ask("a", "list", found.encode())
    elif how == "evidence":
        desk.ask("a", "evidence", as_bytes(desk.lie("bad")))
    elif how == "remove":
        desk.authority.remove("bad", desk.own)
    else:
        desk.revoke("bad")
    assert desk.listed() == desk.held("bad")
    refused(403, "when bad was revoked", desk.ask, "bad", "join", [token.secret], KEY)
    desk.ask("c", "join", [other.secret], KEY)


def test_a_new_key_starts_where_the_old_ones_pseudonyms_end_unless_those_are_revoked(desk):
    desk.join("a")
    end_s = desk.credentials("a").not_after // SECOND
    joining.join(URL, desk.token("a"), desk.folder / "a", print)
    assert desk.offer("a").keys_from_s == end_s and not desk.listed()
    refused(400, "change together", desk.ask, "a", "pseudonyms", desk.keys("a", (end_s, end_s)))
    desk.revoke("a")
    desk.ask("a", "join", [desk.token("a").secret], OTHER_KEY)
    assert desk.offer("a", key=OTHER_KEY)[3:6] == (0, 0, 0)


# Who may ask


@pytest.mark.parametrize("kind", sorted(messages.MAX_BODY.keys() - {"join"}))
def test_only_a_vehicles_own_key_speaks_for_it(desk, kind):
    desk.join("a", "b")
    desk.authority.enroll("desk", desk.folder / "desk", desk.own, 1, 600)
    hello = ["x", 0, 0, b""]
    body = {"hello": hello, "call": [hello, bytes(16), bytes(16), 1]}.get(kind, [])
    for name in ("b", "desk", "nobody"):
        refused(403, "not that of", desk.ask, name, kind, body, desk.key_of("a"))


@pytest.mark.parametrize("kind", ["join", "hello", "call", "pseudonyms"])
def test_a_body_of_another_shape_is_refused(bare, kind):
    refused(400, "malformed", bare.ask, "a", kind, [1, 2, 3, 4])


def test_a_revoked_vehicle_gets_the_list_and_nothing_more(desk):
    desk.join("a", "b")
    found = desk.revoke("a")
    offer = desk.offer("a")
    assert offer.revoked and offer.revocations == found.encode() and not desk.offer("b").revoked
    refused(403, "revoked", desk.ask, "a", "pseudonyms", [])
    refused(403, "revoked", desk.ask, "a", "evidence", as_bytes(desk.lie("b")))


# Pseudonyms


def test_a_vehicle_that_is_revoked_while_its_keys_are_signed_gets_none(bare, monkeypatch):
    certify = issuing.Issuing.certify

    def slowly(*arguments):
        bare.revoke("a")
        return certify(*arguments)

    monkeypatch.setattr(issuing.Issuing, "certify", slowly)
    refused(403, "revoked", bare.ask, "a", "pseudonyms", bare.keys("a", NOW))
    assert issued_to(bare.authority, "a") == []


@pytest.mark.parametrize(
    ("start_s", "end_s", "words"),
    [
        (1, 601, "change together"),
        (1, 600, "change together"),
        (0, 1200, "change together"),
        (600, 600, "change together"),
        (-1200, -600, "issued only for"),
        (2 * HOUR + 600, 2 * HOUR + 1200, "issued only for"),
    ],
)
def test_a_period_must_be_one_of_the_fleets_and_within_the_horizon(bare, start_s, end_s, words):
    keys = bare.keys("a", NOW, (START_S + start_s, START_S + end_s))
    for its_s in (None, START_S + start_s):
        refused(400, words, bare.ask, "a", "pseudonyms", keys, its_s=its_s if start_s > 0 else None)
    assert issued_to(bare.authority, "a") == []


def test_the_first_and_last_periods_of_the_window_are_given(bare):
    ends = [(START_S + 2 * HOUR, START_S + 2 * HOUR + 600), (START_S - 600, START_S)]
    assert len(cbor2.loads(bare.ask("a", "pseudonyms", bare.keys("a", *ends)))) == 2
    assert [row[1:] for row in issued_to(bare.authority, "a")] == ends[::-1]


def test_no_key_starts_before_the_pseudonyms_from_the_desk_have_ended(desk):
    desk.authority.enroll("a", desk.folder / "a", desk.own, 0.25, 300)
    joining.join(URL, desk.token("a"), desk.folder / "a", print)
    for period in (NOW, (START_S + 900, START_S + 600), (START_S + 600, START_S + 1200)):
        refused(400, "change together", desk.ask, "a", "pseudonyms", desk.keys("a", period))
    desk.ask("a", "pseudonyms", desk.keys("a", (START_S + 900, START_S + 1200)))
    with pytest.raises(ObudError, match="has joined"):
        desk.authority.enroll("a", desk.folder / "again", desk.own, 1, 300)


def test_a_key_needs_its_own_proof_for_this_vehicle_and_period(bare):
    bare.join("b")
    [ours], [later] = bare.keys("a", NOW), bare.keys("a", (NOW[1], NOW[1] + 600))
    stranger = bytes(SigningKey(KEY).verify_key)
    for keys in (bare.keys("b", NOW), [[*NOW, *later[2:]]], [[*NOW, stranger, ours[3]]]):
        refused(400, "without proof", bare.ask, "a", "pseudonyms", keys)


def test_one_moment_gets_one_key_and_the_same_request_the_same_answer(bare):
    first, second = (bare.keys("a", NOW, seed=seed) for seed in (KEY, OTHER_KEY))
    refused(409, "already has another", bare.ask, "a", "pseudonyms", first + second)
    assert bare.ask("a", "pseudonyms", first) == bare.ask("a", "pseudonyms", first)
    bare.start()
    refused(409, "already has another", bare.ask, "a", "pseudonyms", second)
    assert len(issued_to(bare.authority, "a")) == 1


def test_keys_are_bounded_in_a_request_and_in_all(bare, monkeypatch):
    too_many = bare.keys("a", NOW) * (messages.MAX_KEYS + 1)
    refused(413, "1024 keys", bare.ask, "a", "pseudonyms", too_many)
    bare.ask("a", "pseudonyms", too_many[1:])
    monkeypatch.setattr(issuing, "MAX_UNEXPIRED", 3)
    periods = [(at, at + 600) for at in range(START_S, START_S + 2400, 600)]
    for _ in range(2):
        bare.ask("a", "pseudonyms", bare.keys("a", *periods[:3]))
    refused(403, "3 pseudonyms at most", bare.ask, "a", "pseudonyms", bare.keys("a", periods[3]))
    bare.true_s += 600
    bare.ask("a", "pseudonyms", bare.keys("a", periods[3]))
    with pytest.raises(SettingsError, match="over 20000"):
        Registrar(bare.authority, 20_001, 3600, True)


# Evidence


def test_evidence_that_proves_nothing_changes_nothing(desk):
    desk.join("a", "b")
    for body in (b"junk", as_bytes(desk.lie("b", honestly=True))):
        refused(422, "damaged|proves nothing", desk.ask, "a", "evidence", body)
    assert not desk.listed() and desk.table()["b"].evidence == 0


@pytest.mark.parametrize("auto_revoke", [True, False])
def test_a_liar_costs_one_list_and_ten_files(desk, auto_revoke):
    desk.join("a", "b")
    desk.start(auto_revoke)
    for number in (0, *range(MAX_EVIDENCE + 2)):
        desk.ask("a", "evidence", as_bytes(desk.lie("b", number=number)))
    row = desk.table()["b"]
    assert (row.revoked, row.evidence) == (auto_revoke, MAX_EVIDENCE)
    assert desk.authority.lists.last().serial == auto_revoke and not desk.table()["a"].revoked


@pytest.mark.parametrize("remove", [False, True])
def test_an_old_lie_does_not_count_against_a_new_holder_of_the_name(desk, remove):
    desk.join("a", "b")
    lie = as_bytes(desk.lie("b"))
    desk.authority.remove("b", desk.own) if remove else desk.revoke("b")
    desk.join("b")
    desk.ask("a", "evidence", lie)
    assert not desk.table()["b"].revoked and not (desk.authority.folder / "evidence").exists()


@pytest.mark.parametrize("expired", [False, True])
def test_a_liar_on_no_record_loses_that_pseudonym(desk, expired):
    desk.join("a", "b")
    desk.sql("DELETE FROM pseudonyms WHERE vehicle = 'b'")
    desk.true_s += HOUR * expired
    desk.ask("a", "evidence", as_bytes(lie := desk.lie("b")))
    assert desk.listed() == (set() if expired else {lie.accused.pseudonym})
    assert desk.authority.lists.last().serial == (not expired)


# Lists


def test_an_uploaded_list_must_bear_our_signature(desk):
    desk.join("a", "b")
    genuine = RevocationList.issue(desk.authority.key, 5, set(), desk.own)
    foreign = RevocationList.issue(SigningKey(KEY), 5, desk.held("b"), desk.own)
    forged = replace(foreign, issuer=genuine.issuer), replace(genuine, listed=foreign.listed)
    for body in (b"junk", *(each.encode() for each in (foreign, *forged))):
        refused(422, "the list is", desk.ask, "a", "list", body)
    assert not desk.table()["b"].revoked and desk.authority.lists.last().serial == 0


def test_an_unknown_list_is_asked_for_once_and_the_next_serial_is_higher(desk):
    desk.join("a")
    lost = RevocationList.issue(desk.authority.key, 5, set(), desk.own)
    assert desk.offer("a", lost.digest)[-2:] == (1, b"")
    for _ in range(2):
        desk.ask("a", "list", lost.encode())
    offer = desk.offer("a", lost.digest)
    assert not offer.wants_list and RevocationList.decode(offer.revocations, "").serial == 6
    assert not desk.authority.lists.last().recovered_at_s


def test_a_list_is_made_anew_each_hour_and_sent_only_to_who_lacks_it(desk):
    desk.join("a")
    held = desk.list_of("a").digest
    desk.true_s += REISSUE_S - 1
    assert desk.offer("a", held).revocations == b""
    desk.true_s += 1
    assert RevocationList.decode(desk.offer("a", held).revocations, "").made == desk.own


def test_pseudonyms_that_expired_and_left_the_list_are_no_forgotten_revocation(desk):
    desk.join("a", "bad")
    desk.revoke("bad")
    old = shutil.copy(desk.authority.lists.path, desk.folder / "old.crl")
    desk.join("bad")
    desk.true_s += DAY
    assert not desk.revoke().pseudonyms()
    desk.sql("DELETE FROM lists WHERE serial = 1")
    assert not desk.authority.revoke(None, old, desk.own, desk.news.append).pseudonyms()
    assert not desk.said("forgotten") and not desk.table()["bad"].revoked


def test_a_recovery_stays_on_record_under_later_lists(desk):
    desk.join("a", "bad")
    for serial, named in [(5, desk.held("bad")), (3, set())]:
        desk.ask("a", "list", RevocationList.issue(desk.authority.key, serial, named, 0).encode())
        desk.true_s += 1
    last = desk.authority.lists.last()
    assert (last.serial, last.recovered_at_s, desk.listed()) == (7, START_S, desk.held("bad"))

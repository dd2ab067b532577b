"""A vehicle's rules, against the authority's, on virtual time."""

from dataclasses import replace

import cbor2
import pytest

from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.fleet import renewal
from obud.fleet.session import Unreachable
from obud.fleet.sync import Revoked
from obud.pki import store
from obud.pki.messages import MAX_KEYS, Refusal
from obud.pki.revocation import RevocationList
from tests.support.desk import DAY, HOUR, YEAR, Desk


def failing(kind, error):
    def on_request(asked):
        if asked == kind:
            raise error

    return on_request


def with_list(desk, encoded=b"", changes=b""):
    """The next answer to a call carries these."""

    def on_answer(kind, answer):
        offer, _, warnings = cbor2.loads(answer)
        desk.on_answer = lambda kind, answer: answer
        return cbor2.dumps([[*offer[:-1], encoded], changes, warnings])

    desk.on_answer = on_answer


@pytest.mark.parametrize("error", [Refusal(503, "no"), Refusal(400, "no"), Unreachable("no")])
@pytest.mark.parametrize("kind", ["evidence", "pseudonyms"])
def test_when_one_step_fails_the_others_are_done(desk, kind, error):
    desk.join("a", "liar", "stolen")
    path, before = desk.report("a", desk.lie("liar")), desk.held("a")
    desk.revoke("stolen")
    desk.true_s += HOUR
    desk.on_request = failing(kind, error)
    with pytest.raises(type(error), match="no"):
        desk.sync("a")
    assert desk.held("stolen", unexpired=True) <= desk.listed("a")
    assert path.exists() == (kind == "evidence") == (desk.held("a") != before)


def test_a_list_that_is_forged_or_older_is_not_kept_and_stops_no_renewal(desk):
    desk.join("a", "stolen")
    first = desk.list_of("a")
    held = desk.revoke("stolen")
    desk.sync("a")
    same = RevocationList.issue(desk.authority.key, held.serial, set(), desk.own)
    for bad, words in [
        (replace(first, serial=9), "signature"),
        (first, "keeping"),
        (same, "keeping"),
    ]:
        desk.true_s += 1190
        before = desk.held("a")
        with_list(desk, bad.encode())
        with pytest.raises(ObudError, match=words):
            desk.sync("a")
        assert desk.list_of("a") == held and desk.held("a") != before


def test_certificates_that_are_not_the_authoritys_are_not_kept(desk):
    desk.join("a")
    before = desk.credentials("a")
    desk.true_s += HOUR
    desk.on_answer = lambda kind, answer: (
        cbor2.dumps([bytes(64)] * len(cbor2.loads(answer))) if kind == "pseudonyms" else answer
    )
    with pytest.raises(ObudError, match="signature is wrong"):
        desk.sync("a")
    assert desk.credentials("a") == before


def test_only_a_lists_changes_travel(tmp_path, monkeypatch):
    desk = Desk(tmp_path, monkeypatch, hours=100)
    desk.join("a", "x", "y")
    desk.revoke("x")
    desk.sync("a")
    for change, most in [(lambda: desk.run(HOUR), 200), (lambda: desk.revoke("y"), 601 * 16 + 200)]:
        change()
        desk.traffic.clear()
        desk.start()
        desk.sync("a")
        assert desk.list_of("a") == desk.list_of("authority") and len(desk.listed("a")) > 590
        assert max(size for _, _, size in desk.traffic) < most


def test_changes_that_do_not_give_a_signed_list_are_replaced_by_the_whole(desk):
    desk.join("a", "stolen")
    found = desk.revoke("stolen")
    with_list(
        desk, changes=replace(found, listed=found.listed[:-16]).changes_since(desk.list_of("a"))
    )
    desk.sync("a")
    assert desk.list_of("a") == found


def test_renewal_waits_until_an_eighth_of_the_horizon_is_used(tmp_path, monkeypatch):
    desk = Desk(tmp_path, monkeypatch, hours=56, lifetime=HOUR)
    desk.join("a")
    first = desk.credentials("a")
    desk.true_s += 6 * HOUR
    desk.sync("a")
    assert desk.credentials("a") == first
    desk.true_s += 3 * HOUR + 30
    desk.sync("a")
    assert desk.credentials("a").pseudonyms[:-10] == first.pseudonyms[8:]


def test_each_batch_is_kept_and_a_revocation_does_not_wait_for_the_last(tmp_path, monkeypatch):
    desk = Desk(tmp_path, monkeypatch, hours=30)
    desk.join("a", "stolen")
    monkeypatch.setattr(renewal, "next_batch", lambda *_: 16)
    desk.true_s += 20 * HOUR
    end = desk.credentials("a").not_after

    def on_request(kind):
        if kind == "pseudonyms":
            desk.true_s += renewal.BATCH_S
            desk.revoke("stolen")
            desk.on_request = failing(kind, Unreachable("cut"))

    desk.on_request = on_request
    with pytest.raises(Unreachable):
        desk.sync("a")
    assert desk.credentials("a").not_after == end + renewal.FIRST_BATCH * 600 * SECOND
    kinds = [kind for kind, *_ in desk.traffic]
    assert desk.listed("a") and kinds[-3:] == ["pseudonyms", "call", "call"]


@pytest.mark.parametrize(("took_s", "size"), [(0, MAX_KEYS), (5, 64), (10, 32), (99, 16)])
def test_a_batch_follows_the_speed_of_the_link(took_s, size):
    assert renewal.next_batch(64, took_s) == size


def test_a_clock_that_stands_still_does_not_grow_the_credentials(desk, monkeypatch):
    monkeypatch.setattr(renewal, "MAX_PSEUDONYMS", 13)
    desk.cars_off_s = -YEAR
    desk.join("a")
    for _ in range(10):
        desk.run(DAY)
        desk.sync("a")
    assert desk.can_send("a") and len(desk.held("a")) <= 2 * 13 + renewal.GRACE_S + 2


def test_nothing_is_asked_of_an_old_service_that_lives_in_1970(desk):
    desk.join("a")
    desk.is_old = True
    desk.traffic.clear()
    desk.on_answer = lambda kind, answer: cbor2.dumps([1000, *cbor2.loads(answer)[1:]])
    desk.sync("a")
    assert [kind for kind, *_ in desk.traffic] == ["hello"] and desk.said("years behind ours")


def test_what_the_disk_will_not_take_is_fetched_once_and_stored_later(desk, monkeypatch):
    desk.join("a", "liar")
    evidence = desk.report("a", desk.lie("liar"))
    sync, write = desk.syncer("a"), store.write_bytes
    desk.true_s += DAY
    (evidence.parent / "sent").touch()

    def full(path, *more, **options):
        if path.parent == desk.folder / "a":
            raise store.CannotWrite("no space")
        write(path, *more, **options)

    with monkeypatch.context() as patch:
        patch.setattr(store, "write_bytes", full)
        for _ in range(2):
            desk.traffic.clear()
            with pytest.raises(store.CannotWrite):
                sync.once()
        assert [kind for kind, *_ in desk.traffic] == ["call"] and not sync.has_work()
    assert not sync.unstored(retry=True)
    assert desk.can_send("a") and desk.list_of("a") == desk.list_of("authority")


@pytest.mark.parametrize("name", ["revoked.crl", "pseudonyms.key", "tickets"])
def test_a_damaged_file_is_had_again(desk, name):
    desk.join("a")
    sync, before = desk.syncer("a"), (desk.list_of("a"), desk.credentials("a"))
    sync.once()
    (desk.folder / "a" / name).write_bytes(b"junk")
    assert sync.has_work() == (name != "tickets")
    sync.once()
    assert (desk.list_of("a"), desk.credentials("a")) == before and not sync.has_work()


def test_all_evidence_is_handed_in_and_a_revoked_vehicle_hands_in_none(desk):
    desk.join("a", "x", "y")
    for liar in "xy":
        for number in range(12):
            desk.report("a", desk.lie(liar, number=number))
    kept = desk.report("x", desk.lie("a"))
    desk.sync("a")
    assert len(desk.said("handed in")) == 24 and desk.listed("a") == desk.held("x") | desk.held("y")
    with pytest.raises(Revoked):
        desk.sync("x")
    assert kept.exists() and desk.listed("x") == desk.listed("a")


def test_a_list_that_takes_long_to_arrive_is_no_wrong_clock_and_spoils_no_renewal(desk):
    desk.join("a", "stolen")
    desk.revoke("stolen")
    desk.true_s += DAY

    def slowly(kind, answer):
        desk.true_s += 1500
        desk.on_answer = lambda kind, answer: answer
        return answer

    desk.on_answer = slowly
    desk.sync("a")
    assert desk.can_send("a") and not desk.said("clock")

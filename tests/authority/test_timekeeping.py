"""An authority whose clock is wrong."""

import shutil
from contextlib import suppress
from random import Random

import pytest

from obud.authority.issuer import Authority
from obud.authority.timekeeping import MAX_VOTERS, NEAR_S, SETTLE_S, VOTE_LIFE_S, Verdict
from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.fleet import joining
from obud.pki.messages import Refusal
from tests.support.air import START_S
from tests.support.desk import DAY, HOUR, URL, YEAR, Desk

WRONG = [
    -START_S,
    3000 - START_S,
    -20 * YEAR,
    -YEAR,
    -DAY,
    -HOUR,
    -300,
    300,
    HOUR,
    30 * DAY,
    9 * YEAR,
    200 * YEAR,
]


@pytest.mark.parametrize("seed", range(8))
def test_wrong_clocks_lose_no_revocation_and_mute_no_car(tmp_path, monkeypatch, seed):
    desk, rng = Desk(tmp_path, monkeypatch, hours=4, lifetime=1200), Random(seed)
    cars, stolen, count = ["a", "b", "c"], [], 0
    desk.join(*cars)
    for _ in range(25):
        match rng.choice(["clock", "clock", "reboot", "join", "steal", "steal", "again", "wait"]):
            case "clock":
                desk.off_s = rng.choice([0, rng.choice(WRONG), rng.randrange(-START_S, 5 * YEAR)])
                if rng.random() < 0.5:
                    desk.start()
            case "reboot":
                desk.reboot(rng.choice([20, 600, 5 * HOUR]))
            case "join" if len(cars) < 5:
                cars.append(name := f"car-{(count := count + 1)}")
                desk.join(name)
            case "steal":
                name = rng.choice(cars)
                stolen.append(copy := f"stolen-{len(stolen)}")
                shutil.copytree(tmp_path / name, tmp_path / copy)
                desk.revoke(name)
                desk.join(name)
            case "again":
                desk.join(rng.choice(cars))
            case "wait":
                desk.run(rng.choice([60, 700, HOUR]), ticks=2)
        # 3e2d326's cars throw away all that ends before the offer's time.
        assert desk.offer(cars[0]).now_s <= desk.true_s
        dead = set().union(*(desk.held(each, unexpired=True) for each in stolen))
        assert dead <= set(desk.revoke().pseudonyms())
        desk.news.clear()
        for name in rng.sample(cars, len(cars)):
            desk.sync(name)
            assert desk.can_send(name) and dead <= desk.listed(name)
            assert (
                desk.credentials(name).until(desk.true_s * SECOND)
                > (desk.true_s + 3 * HOUR) * SECOND
            )
        wrong = abs(desk.off_s) > NEAR_S
        assert desk.registrar.troubles.lasts("clock") == wrong
        assert len(desk.said("the authority's clock")) == wrong * len(cars)
    desk.off_s = 0
    desk.reboot()
    desk.authority.database.check()
    for name in cars:
        desk.sync(name)
        assert {desk.authority.resolve(each.hex()) for each in desk.held(name)} == {name}


def test_a_list_that_a_wrong_clock_has_emptied_is_mended_when_the_clock_is(desk):
    desk.join("a", "before", "during", "back", "removed")
    stolen = set().union(*map(desk.held, ("before", "during", "back", "removed")))
    desk.revoke("before")
    desk.join("before")
    desk.off_s = desk.cars_off_s = 30 * DAY
    desk.start()
    desk.authority.time.trust(desk.own)
    for name in ("during", "back"):
        desk.revoke(name)
    desk.ask("back", "join", [desk.token("back").secret], bytes(32))
    desk.authority.remove("removed", desk.own)
    desk.cars_off_s = 0
    assert not desk.revoke().pseudonyms()
    desk.off_s = 0
    desk.sync("a")
    assert desk.listed("a") == stolen and desk.can_send("a")


def test_a_jump_counts_once_a_vehicle_has_confirmed_it_for_a_while(desk):
    desk.join("a", "stolen")
    desk.revoke("stolen")
    desk.reboot(30 * DAY)
    assert "30 days ahead of the last time" in desk.time.doubt
    desk.sync("a")
    desk.run(SETTLE_S - 1)
    assert desk.can_send("a") and not desk.time.doubt and desk.revoke().pseudonyms()
    desk.run(1)
    assert desk.time[:4] == (desk.true_s,) * 4 and not desk.revoke().pseudonyms()


@pytest.mark.parametrize("witness", ["time service", "person"])
def test_a_time_service_or_a_person_confirms_a_jump_at_once(desk, witness):
    desk.reboot(YEAR)
    assert desk.time.doubt and desk.time.earliest_s == START_S
    if witness == "person":
        Authority(desk.authority.folder).time.trust(desk.own)
        desk.run(0)
    desk.has_time_service = witness == "time service"
    assert desk.time == (*(desk.true_s,) * 4, None)


def test_a_time_service_does_not_vouch_for_a_program_whose_clock_differs(desk):
    desk.has_time_service, desk.off_s = True, DAY
    assert desk.time.doubt and desk.time.earliest_s == desk.true_s


def test_a_car_with_the_same_wrong_clock_is_outvoted_before_anything_is_lost(desk):
    desk.join("a", "b", "c", "twin", "stolen")
    desk.revoke("stolen")
    desk.off_s = desk.cars_off_s = YEAR
    desk.start()
    desk.sync("twin")
    desk.cars_off_s = 0
    desk.sync("a", "b", "c")
    desk.run(SETTLE_S, ticks=2)
    assert "ahead of the vehicles'" in desk.time.doubt and desk.time.likely_s == desk.true_s
    assert desk.held("stolen", unexpired=True) <= set(desk.revoke().pseudonyms())


def test_cars_correct_an_authority_that_booted_on_its_last_saved_time(desk):
    desk.join("a", "b", "c")
    desk.off_s = -30 * DAY
    desk.reboot(30 * DAY)
    desk.sync("a")
    assert desk.can_send("a")
    desk.sync("b", "c")
    assert "30 days behind the vehicles'" in desk.time.doubt
    assert all(map(desk.can_send, "abc"))


@pytest.mark.parametrize("off_s", [-START_S, -DAY, YEAR])
def test_a_car_whose_own_clock_is_wrong_gets_pseudonyms_for_the_true_time(desk, off_s):
    desk.cars_off_s = off_s
    desk.join("a")
    assert desk.can_send("a") and not desk.time.doubt and desk.said("ours; set the wrong one")


def test_one_vehicle_has_one_vote_and_a_revoked_one_has_none(desk):
    desk.join("a", "x", "y", "z")
    desk.start()
    for name in "xyz":
        desk.revoke(name)
    for name in "aaaaxyz":
        desk.offer(name, its_s=desk.true_s + YEAR)
    assert desk.time == (*(desk.true_s,) * 4, None)


def test_votes_are_bounded_and_lapse(desk):
    judge = desk.authority.time
    for number in range(3 * MAX_VOTERS):
        judge.hear(f"car-{number}", desk.true_s + DAY * (number < 2 * MAX_VOTERS))
    assert not desk.time.doubt
    for number in range(MAX_VOTERS):
        judge.hear(f"car-{number}", desk.true_s + DAY)
    assert desk.time.doubt and desk.time.earliest_s == desk.true_s
    desk.true_s += VOTE_LIFE_S
    assert not desk.time.doubt


def test_a_clock_that_is_a_little_ahead_leaves_no_valid_pseudonym_off(desk):
    desk.join("a", "stolen")
    desk.true_s += 600 - desk.true_s % 600 - 10
    desk.off_s = NEAR_S - 5
    desk.sync("a")
    assert desk.held("stolen", unexpired=True) <= set(desk.revoke("stolen").pseudonyms())


@pytest.mark.parametrize(("pause_s", "renewed"), [(30 * DAY, True), (YEAR, False)])
def test_a_car_that_tells_no_time_is_offered_all_that_may_be_now_if_that_is_few(
    desk, pause_s, renewed
):
    desk.join("a")
    desk.reboot(pause_s)
    offer = desk.offer("a")
    assert offer.now_s == START_S
    assert offer.horizon_s == 2 * HOUR + pause_s * renewed


def test_an_authority_made_in_1970_issues_nothing_until_it_knows_the_time(tmp_path, monkeypatch):
    desk = Desk(tmp_path, monkeypatch)
    shutil.rmtree(desk.authority.folder)
    desk.off_s = 100 - START_S
    Authority.create(desk.authority.folder, desk.own)
    desk.start()
    for action in (
        lambda: desk.token("a"),
        lambda: desk.authority.enroll("a", tmp_path / "a", desk.own, 1, 300),
        lambda: desk.authority.time.trust(desk.own),
    ):
        with pytest.raises(ObudError, match=r"1970-01-01.*wrong"):
            action()
    desk.off_s = 0
    desk.join("a")
    assert desk.can_send("a") and not desk.time.doubt


def test_a_car_keeps_its_pseudonyms_whatever_time_an_old_service_tells(desk):
    desk.join("a")
    before, until = desk.held("a"), desk.credentials("a").not_after
    desk.is_old, desk.off_s = True, 30 * DAY
    desk.authority.time.trust(desk.own)  # As 3e2d326 does.
    desk.sync("a")
    assert before < desk.held("a") and desk.said("30 days ahead of ours")
    assert desk.table()["a"].credentials_until * SECOND == until


def test_pseudonyms_from_a_wrong_clock_do_not_mute_the_next_key(desk):
    desk.join("a")
    desk.is_old, desk.off_s = True, 30 * DAY
    desk.authority.time.trust(desk.own)
    desk.sync("a")
    future = desk.credentials("a").pseudonyms[-1].certificate.pseudonym
    desk.is_old, desk.off_s = False, 0
    desk.authority.time.trust(desk.own)
    desk.join("a")
    for later_s in (5 * HOUR, 30 * DAY - 5 * HOUR):
        desk.run(later_s)
        desk.sync("a")
        assert desk.can_send("a")
    assert future in desk.listed("a") and desk.authority.resolve(future.hex()) == "a"


@pytest.mark.parametrize("off_s", [-30 * DAY, 30 * DAY])
def test_enrolling_again_by_a_wrong_clock_keeps_what_is_valid(desk, off_s):
    out = desk.folder / "a"
    held = desk.authority.enroll("a", out, desk.own, 1, 300).pseudonyms
    desk.off_s = off_s
    assert set(held) < set(desk.authority.enroll("a", out, desk.own, 1, 300, True).pseudonyms)


def test_a_token_from_a_clock_that_was_ahead_is_cut_short(desk):
    desk.off_s = YEAR
    token, other = desk.token("a"), desk.token("b")
    desk.off_s = 0
    desk.run(SETTLE_S)
    desk.run(HOUR - 1)
    joining.join(URL, other, desk.folder / "b", print)
    desk.run(1)
    with pytest.raises(Refusal, match="expired"):
        joining.join(URL, token, desk.folder / "a", print)


def test_a_refusal_for_the_time_names_a_clock_in_doubt(desk):
    token, desk.off_s, desk.is_old = desk.token("a"), 30 * DAY, True
    with pytest.raises(Refusal, match=r"expired.*clock is 30 days ahead"):
        joining.join(URL, token, desk.folder / "a", print)


def test_wavering_witnesses_do_not_make_a_list_for_each_call(desk):
    desk.join("a")
    desk.off_s = DAY
    for its_s in [desk.true_s, desk.true_s + DAY] * 10:
        with suppress(Refusal):
            desk.offer("a", its_s=its_s)
    assert desk.authority.lists.last().serial == 1


def test_three_cars_outvote_a_clock_that_was_wrong_from_the_start(desk):
    desk.join("a", "b", "c")
    desk.off_s = DAY
    desk.authority.time.trust(desk.own)
    desk.start()
    for name in "abc":
        assert not desk.time.doubt
        desk.sync(name)
    assert desk.time[:3] == (desk.true_s, desk.true_s, desk.true_s + DAY) and desk.time.doubt


@pytest.mark.parametrize(
    ("own_s", "its_s", "given_s"),
    [
        (START_S + DAY, START_S + DAY - 5, START_S + DAY - 5),
        (START_S + DAY, START_S + DAY + 5, START_S + DAY),
        (START_S + DAY, START_S + HOUR, START_S + 10),
        (START_S + DAY, START_S + 3, START_S + 3),
        (100, 100, START_S),
    ],
)
def test_a_car_gets_its_time_if_it_is_in_the_span_or_is_that_of_our_clock(own_s, its_s, given_s):
    assert Verdict(START_S, START_S, START_S + 10, own_s, "outvoted").for_vehicle(its_s) == given_s


def test_with_no_possible_time_a_car_gets_the_list_and_no_pseudonyms(desk):
    desk.join("a")
    desk.sql("DELETE FROM known_time")
    desk.off_s, desk.is_old = 700 - START_S, True
    desk.start()
    assert desk.offer("a")[:4] == (0, 0, 600, 1) and desk.offer("a").revocations
    with pytest.raises(Refusal, match="issued only for"):
        desk.ask("a", "pseudonyms", desk.keys("a", (0, 600)))

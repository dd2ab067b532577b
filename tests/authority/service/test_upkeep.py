"""How long records are kept."""

import pytest

from obud.authority import lists
from obud.authority.schema import Issued
from obud.authority.timekeeping import SETTLE_S
from obud.base.errors import ObudError
from tests.support.air import START_S
from tests.support.desk import DAY, YEAR
from tests.support.service import issued_to


def live(desk, days):
    for _ in range(days):
        desk.run(DAY)
        desk.run(ticks=3)


def test_records_are_kept_for_ninety_days_and_then_forgotten(desk):
    desk.join("a", "stolen")
    desk.revoke("stolen")
    desk.token("late")
    desk.run(SETTLE_S)
    first = min(desk.held("a")).hex()
    live(desk, 90)
    desk.sync("a")
    assert desk.authority.resolve(first) == "a" and desk.sql("SELECT * FROM barred")
    live(desk, 1)
    with pytest.raises(ObudError, match="no longer keeps"):
        desk.authority.resolve(first)
    assert {row[0] for row in issued_to(desk.authority, "a")} == desk.held("a")
    assert desk.table()["stolen"].revoked and not issued_to(desk.authority, "stolen")
    assert not desk.sql("SELECT * FROM barred") and not desk.sql("SELECT * FROM invitations")
    assert len(desk.sql("SELECT * FROM days")) == 91


def test_what_an_upgrade_found_is_kept_for_good(desk):
    desk.join("a")
    desk.authority.records.add([Issued("a", 0, START_S - YEAR, START_S - YEAR - 1, bytes(16), 1)])
    live(desk, 93)
    assert [row[0] for row in issued_to(desk.authority, "a")] == [bytes(16)]


def test_a_clock_that_jumps_years_ahead_costs_one_day_of_records_even_if_it_is_trusted(desk):
    desk.join("a")
    desk.run(SETTLE_S)
    days = []
    for _ in range(91):
        days.append(min(desk.held("a")).hex())
        live(desk, 1)
        desk.sync("a")
    desk.off_s = 5 * YEAR
    live(desk, 1)
    assert desk.authority.resolve(days[1]) == "a"
    desk.authority.time.trust(desk.own)
    desk.run(60, ticks=10)
    assert list(desk.authority.resolve_all(days[2:])) == ["a"] * 89


def test_a_short_run_counts_as_no_day(desk):
    desk.run(SETTLE_S - 1)
    assert not desk.sql("SELECT * FROM days")
    desk.run(1)
    assert desk.sql("SELECT * FROM days")


def test_the_lists_that_are_remembered_are_bounded(desk, monkeypatch):
    monkeypatch.setattr(lists, "MAX_REMEMBERED", 3)
    desk.join("a")
    for _ in range(8):
        desk.run(DAY)
        desk.sync("a")
    serials = [row[0] for row in desk.sql("SELECT serial FROM lists ORDER BY serial")]
    assert serials[-1] >= 8 and serials[-1] - serials[0] == 3

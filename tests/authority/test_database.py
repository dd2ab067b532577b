"""Damaged records, and a disk that takes nothing."""

import shutil
from contextlib import suppress
from random import Random

import pytest

from obud.authority.database import Database
from obud.authority.describe import describe
from obud.authority.service.troubles import LASTS_S
from obud.base.errors import ObudError
from obud.pki import store
from obud.pki.messages import Refusal
from tests.support.desk import DAY, HOUR

DAMAGE = {
    "vehicle": "UPDATE vehicles SET lifetime_s = 7 WHERE name = 'hurt'",
    "pseudonym": "UPDATE pseudonyms SET start_s = 7 WHERE vehicle = 'hurt' AND end_s % 3600 = 0",
    "deleted pseudonyms": "DELETE FROM pseudonyms WHERE vehicle IN ('hurt', 'old')",
    "deleted vehicle": "DELETE FROM vehicles WHERE name IN ('hurt', 'old')",
    "barred": "UPDATE barred SET pseudonym = randomblob(16) WHERE end_s % 3600 = 0",
    "deleted barred": "DELETE FROM barred",
    "list": "UPDATE lists SET since_s = since_s + 9999",
    "deleted lists": "DELETE FROM lists",
    "contact": "UPDATE contacts SET version = NULL",
    "invitation": "UPDATE invitations SET expires_s = 1",
    "known time": "UPDATE known_time SET time_s = time_s * 2",
}


@pytest.fixture
def fleet(desk):
    desk.join("a", "hurt", "old", "stolen")
    desk.revoke("old")
    desk.sync("a")
    return desk


@pytest.mark.parametrize("damage", DAMAGE)
def test_with_any_one_record_damaged_the_others_are_revoked_renewed_and_resolved(fleet, damage):
    fleet.sql(DAMAGE[damage])
    fleet.start()
    fleet.run(ticks=4)
    named = damage in ("vehicle", "pseudonym")
    assert fleet.registrar.troubles.lasts("records") >= named
    fleet.revoke("stolen")
    fleet.true_s += HOUR // 2
    fleet.join("new")
    before = fleet.held("a")
    fleet.sync("a")
    assert fleet.held("old", True) | fleet.held("stolen", True) <= fleet.listed("a")
    assert {fleet.authority.resolve(each.hex()) for each in fleet.held("a") - before} == {"a"}
    assert fleet.table()["stolen"].revoked and describe(fleet.authority.folder, fleet.own)


@pytest.mark.parametrize("damage", ["vehicle", "pseudonym"])
def test_a_vehicle_with_a_damaged_record_gets_lists_and_can_be_revoked_and_let_in_again(
    fleet, damage
):
    fleet.sql(DAMAGE[damage])
    fleet.revoke("stolen")
    with suppress(Refusal):
        fleet.sync("hurt")
    assert fleet.held("stolen") <= fleet.listed("hurt") and fleet.said("cannot read this vehicle")
    assert fleet.registrar.troubles.lasts("records")
    held = fleet.held("hurt")
    fleet.revoke("hurt")
    assert (
        len(held - fleet.listed())
        == 2 * len(fleet.said("may lack some"))
        == 2 * (damage != "vehicle")
    )
    fleet.join("hurt")
    fleet.run(LASTS_S, ticks=5)
    assert fleet.can_send("hurt") and not fleet.registrar.troubles.lasts("records")


def test_a_flipped_bit_never_names_the_wrong_vehicle(fleet):
    fleet.sql("UPDATE pseudonyms SET vehicle = 'b' WHERE vehicle = 'a'")
    with pytest.raises(store.Damaged, match="row of 'b' in pseudonyms"):
        fleet.authority.resolve(min(fleet.held("a")).hex())


@pytest.mark.parametrize("how", ["deleted", "empty", "junk"])
def test_without_its_database_the_service_gives_the_last_list_and_starts_no_new_one(fleet, how):
    path = fleet.authority.database.path
    path.unlink()
    if how != "deleted":
        path.write_bytes(b"junk" * 5000 * (how == "junk"))
    fleet.start()
    fleet.run(HOUR)
    fleet.sync("hurt")
    assert fleet.listed("hurt") == fleet.held("old") and fleet.registrar.troubles.lasts("records")
    with pytest.raises(store.Damaged, match="obud pki restore"):
        fleet.revoke("stolen")


@pytest.mark.parametrize("how", ["deleted", "junk"])
def test_a_lost_list_file_costs_nothing(fleet, how):
    path = fleet.authority.lists.path
    path.unlink() if how == "deleted" else path.write_bytes(b"junk")
    fleet.start()
    fleet.sync("hurt")
    assert fleet.list_of("hurt") == fleet.list_of("a")


def test_whichever_page_is_overwritten_errors_are_ours_and_no_list_forgets(fleet):
    path, rng = fleet.authority.database.path, Random(1)
    whole, listed = path.read_bytes(), fleet.authority.lists.path.read_bytes()
    car = shutil.copytree(fleet.folder / "hurt", fleet.folder / "saved")
    for at in range(0, len(whole), 4096):
        path.unlink()
        path.write_bytes(whole[:at] + rng.randbytes(4096) + whole[at + 4096 :])
        fleet.authority.lists.path.write_bytes(listed)
        shutil.copytree(car, fleet.folder / "hurt", dirs_exist_ok=True)
        fleet.start()
        fleet.run(ticks=5)
        for action in (lambda: fleet.revoke("stolen"), lambda: fleet.sync("hurt"), fleet.table):
            with suppress(ObudError):
                action()
        assert fleet.held("old") <= fleet.listed() and fleet.held("old") <= fleet.listed("hurt"), at


def test_while_nothing_can_be_written_vehicles_still_get_the_last_list(fleet):
    fleet.authority.database.read_only = "the disk is full"
    fleet.true_s += DAY
    with pytest.raises(Refusal, match="disk is full"):
        fleet.sync("hurt")
    assert fleet.listed("hurt") == fleet.held("old") and fleet.registrar.troubles.lasts("disk")
    fleet.authority.database.read_only = None
    fleet.run(LASTS_S)
    fleet.sync("hurt")
    assert fleet.can_send("hurt") and not fleet.registrar.troubles.lasts("disk")


def test_a_routine_call_does_not_wait_for_a_backup(fleet):
    fleet.true_s += 2 * HOUR
    with store.locked(fleet.authority.folder):
        fleet.run()
        assert fleet.offer("hurt").revocations == fleet.list_of("a").encode()
    assert not any(map(fleet.registrar.troubles.lasts, ("disk", "records")))


def test_a_database_of_a_later_release_is_left_alone(fleet):
    fleet.sql("PRAGMA user_version = 2")
    with pytest.raises(store.StoreError, match="upgrade obud"):
        Database(fleet.authority.database.path).check()

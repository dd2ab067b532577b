"""From the files of 3e2d326 into the database."""

import itertools
import os
import shutil
from pathlib import Path

import pytest

from obud.authority import overview, upgrade
from obud.authority.issuer import Authority
from obud.base.units import SECOND
from obud.pki import store
from obud.pki.credentials import Credentials
from obud.pki.messages import Token
from tests.support.service import issued_to

SAMPLE = Path(__file__).parents[1] / "pki/released/3e2d326"
MADE_S = 1_798_224_727
FILES = sorted(
    str(p.relative_to(SAMPLE / "authority")) for p in SAMPLE.glob("authority/**/*") if p.is_file()
)


@pytest.fixture
def old(desk):
    """Nothing has opened its folder yet."""
    shutil.rmtree(desk.authority.folder)
    shutil.copytree(SAMPLE, desk.folder, dirs_exist_ok=True)
    desk.true_s = MADE_S
    return desk


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_whole(desk):
    desk.start()
    rows = {name: row[1:8] for name, row in desk.table().items()}
    assert rows == {
        "back": (True, False, 1_798_224_713, "0.2.0", 2, 1_798_232_400, 0),
        "brief": (False, True, None, None, None, 1_798_224_715, 0),
        "desk": (False, False, None, None, None, 1_798_232_400, 0),
        "good": (True, False, 1_798_224_724, "0.2.0", 3, 1_798_232_400, 0),
        "liar": (True, True, 1_798_224_712, "0.2.0", 0, 1_798_232_400, 1),
    }
    for name in rows:
        recorded = upgrade.VEHICLE.read(SAMPLE / "authority/vehicles" / name)
        assert sorted(issued_to(desk.authority, name)) == sorted(map(tuple, recorded))
    found = desk.revoke()
    assert (found.serial, set(found.pseudonyms())) == (4, desk.listed("good"))
    assert not desk.said("forgotten") and not overview.flaws(desk.authority)


def test_all_of_it_is_taken_over_and_the_old_files_stay(old):
    before = contents(folder := old.folder / "authority")
    assert_whole(old)
    before[folder / "revoked.before-upgrade"] = before.pop(folder / "revoked")
    del before[folder / "revoked.crl"]
    assert before.items() <= contents(folder).items()
    with pytest.raises(store.StoreError, match="upgrade obud"):
        upgrade.REVOKED.read(folder / "revoked")
    old.ask("late", "join", [Token.parse((SAMPLE / "late.token").read_text()).secret], bytes(32))
    old.run(3 * 3600)
    old.sync("good", "back")
    assert old.can_send("good") and old.can_send("back") and not old.said("does not remember")


def test_it_may_be_cut_short_at_any_step(old, monkeypatch):
    folder, steps = (
        old.folder / "authority",
        [(os, "fsync"), (os, "replace"), (Path, "rename"), (upgrade.Database, "put")],
    )
    for last in itertools.count():
        shutil.rmtree(folder)
        shutil.copytree(SAMPLE / "authority", folder)
        if (child := os.fork()) == 0:
            left = iter(range(last, -1, -1))
            for owner, name in steps:
                real = getattr(owner, name)
                monkeypatch.setattr(
                    owner,
                    name,
                    lambda *a, real=real, left=left, **k: (
                        real(*a, **k) if next(left) else os._exit(9)
                    ),
                )
            try:
                Authority(folder)
            finally:
                os._exit(0)
        killed = os.waitpid(child, 0)[1]
        assert upgrade.is_marker(folder / "revoked") or not (folder / "records.sqlite").exists()
        assert_whole(old)
        if not killed:
            break
    assert last > 30


@pytest.mark.parametrize("how", ["damaged", "deleted"])
@pytest.mark.parametrize("name", [each for each in FILES if each != "authority.key"])
def test_one_lost_file_loses_no_revocation_and_is_named(old, name, how):
    path = old.folder / "authority" / name
    path.write_bytes(path.read_bytes()[:-3]) if how == "damaged" else path.unlink()
    old.start()
    assert old.listed("good") <= set(old.revoke().pseudonyms())
    flaws = overview.flaws(old.authority)
    if how == "damaged" and name.split("/")[0] in (
        "vehicles",
        "members",
        "invitations",
        "lists",
        "revoked",
    ):
        [flaw] = flaws
        old.run()
        assert str(path) in flaw and old.registrar.troubles.lasts("records")
        Path(flaw.rpartition("delete ")[2]).unlink()
        assert not overview.flaws(old.authority)
    elif name in ("vehicles/good", "vehicles/back", "vehicles/liar"):
        assert "is missing" in flaws[0]
    if name != "members/good":
        old.sync("good")
        assert old.authority.resolve(min(old.held("good")).hex()) == "good"


def test_records_that_3e2d326_wrote_in_1970_are_read(old):
    path = old.folder / "authority/vehicles/good"
    upgrade.VEHICLE.write(path, [*upgrade.VEHICLE.read(path), (bytes(16), 0, 300)], replace=True)
    old.start()
    assert old.authority.resolve("0" * 32) == "good" and not overview.flaws(old.authority)


def test_a_revocation_that_3e2d326_lost_to_a_wrong_clock_comes_back(old):
    folder = old.folder / "authority"
    _, digests, _ = upgrade.HISTORY.read(folder / "lists")
    upgrade.HISTORY.write(folder / "lists", [[], digests, 0], replace=True)
    (folder / "revoked.crl").unlink()
    old.start()
    assert set(old.revoke().pseudonyms()) == old.listed("good")


def test_a_first_start_with_the_clock_ahead_empties_no_list(old):
    old.off_s = 30 * 86_400
    old.start()
    assert old.time.doubt and old.listed("good") <= set(old.revoke().pseudonyms())


def test_a_folder_that_takes_no_database_is_read_and_left_as_it_is(old, monkeypatch):
    before, write = contents(folder := old.folder / "authority"), store.write_bytes

    def full(path, *more, **options):
        if folder in path.parents:
            raise store.CannotWrite("no space")
        write(path, *more, **options)

    monkeypatch.setattr(store, "write_bytes", full)
    authority = Authority(folder, old.news.append)
    pseudonym = Credentials.load(SAMPLE / "good").at(MADE_S * SECOND).certificate.pseudonym
    assert authority.resolve(pseudonym.hex()) == "good" and old.said("only be read")
    with pytest.raises(store.CannotWrite, match="cannot upgrade"):
        authority.revoke("good", None, old.own)
    assert contents(folder) == before


def test_removing_a_vehicle_deletes_its_old_files_too(old):
    old.start()
    old.authority.remove("liar", old.own)
    assert not list(old.authority.folder.rglob("liar"))

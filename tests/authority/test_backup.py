import shutil
from random import Random

import pytest

from obud.authority import backup
from obud.authority.describe import describe
from obud.authority.issuer import Authority
from obud.base.errors import ObudError
from obud.pki.messages import Refusal
from tests.support.desk import DAY, HOUR, Desk


@pytest.fixture
def file(desk):
    desk.join("a", "stolen")
    backup.back_up(desk.authority, desk.folder / "backup")
    return desk.folder / "backup"


def restore(desk, file, replace=False):
    if not replace:
        shutil.rmtree(desk.authority.folder)
    backup.restore(file, desk.authority.folder, desk.own, desk.news.append, replace)
    desk.start()


def test_the_latest_backup_is_restored_whole_and_private(desk, file):
    desk.join("liar")
    desk.report("a", desk.lie("liar"))
    desk.sync("a")
    token, before = desk.token("late"), desk.table()
    backup.back_up(desk.authority, file)
    restore(desk, file)
    assert desk.table() == before and before["liar"].evidence == 1
    assert desk.listed() == desk.held("liar") and not desk.said("forgotten")
    desk.ask("late", "join", [token.secret], bytes(32))
    folder = desk.authority.folder
    for private in (file, folder, folder / "authority.key", folder / "records.sqlite"):
        assert private.stat().st_mode & 0o077 == 0
    assert describe(file, 0) == [("kind", "backup"), describe(folder, 0)[1]]


def test_restoring_over_an_authority_takes_a_flag_and_keeps_its_revocations(desk, file):
    desk.revoke("stolen")
    with pytest.raises(ObudError, match="--replace"):
        backup.restore(file, desk.authority.folder, desk.own, print)
    desk.authority.database.path.write_bytes(b"junk")
    restore(desk, file, replace=True)
    assert desk.table()["stolen"].revoked and desk.listed() == desk.held("stolen")
    assert (desk.authority.folder / "records.sqlite.replaced-1").read_bytes() == b"junk"
    desk.sync("a")
    assert desk.list_of("a").serial == 2


def test_a_thief_whose_listed_pseudonyms_are_newer_than_the_backup_is_revoked_again(desk, file):
    desk.true_s += 30 * DAY
    desk.sync("stolen")
    desk.revoke("stolen")
    desk.sync("a")
    restore(desk, file)
    desk.sync("a")
    held = desk.held("stolen")
    with pytest.raises(Refusal, match="revoked"):
        desk.sync("stolen")
    assert desk.table()["stolen"].revoked and desk.held("stolen") == held <= desk.listed()


def test_nothing_else_is_ever_overwritten(desk, file):
    other = Authority.create(desk.folder / "other")
    for target in (file, desk.folder / "a/membership.key", other.folder):
        with pytest.raises(ObudError, match="was kept"):
            backup.back_up(other, target)
    for folder in (other.folder, desk.folder / "a", desk.folder):
        with pytest.raises(ObudError, match="something else"):
            backup.restore(file, folder, desk.own, print, replace=True)


def test_a_damaged_authority_does_not_replace_a_good_backup(desk, file):
    good, path = file.read_bytes(), desk.authority.database.path
    path.write_bytes(path.read_bytes()[:8192] + bytes(4096) + path.read_bytes()[12_288:])
    with pytest.raises(ObudError, match="no backup was made"):
        backup.back_up(Authority(desk.authority.folder), file)
    assert file.read_bytes() == good


def test_a_damaged_backup_is_refused_or_restores_the_same(desk, file):
    good, rng, before, refusals = (
        file.read_bytes(),
        Random(1),
        desk.authority.database.path.read_bytes(),
        0,
    )
    places = [*rng.sample(range(len(good)), 20), *rng.sample(range(len(good) - 900, len(good)), 60)]
    for number, at in enumerate(places):
        flipped = good[:at] + bytes([good[at] ^ 1 << rng.randrange(8)]) + good[at + 1 :]
        file.write_bytes(flipped if number % 8 else good[:at])
        try:
            restored = backup.restore(file, folder := desk.folder / str(number), desk.own, print)
        except ObudError:
            refusals += 1
            assert not any(folder.glob("*"))
        else:
            assert restored.records.names() == ["a", "stolen"]
    assert refusals > 30 and desk.authority.database.path.read_bytes() == before


def test_a_removed_vehicle_is_revoked_and_forgotten_and_its_name_is_free(desk):
    desk.join("a", "gone")
    held, out = desk.held("gone"), desk.folder / "desk"
    enrolled = desk.authority.enroll("desk", out, desk.own, 1, 600)
    desk.ask("a", "evidence", desk.report("a", desk.lie("gone")).read_bytes())
    for name in ("gone", "desk"):
        desk.authority.remove(name, desk.own)
        with pytest.raises(ObudError, match="no vehicle is named"):
            desk.authority.remove(name, desk.own)
    assert list(desk.table()) == ["a"] and desk.listed() == held | desk.held("desk")
    assert not any(desk.authority.folder.glob("evidence/*"))
    with pytest.raises(ObudError, match="no pseudonym"):
        desk.authority.resolve(min(held).hex())
    with pytest.raises(Refusal, match="revoked"):
        desk.sync("gone")
    desk.join("gone")
    again = desk.authority.enroll("desk", out, desk.own, 1, 600, renew=True)
    assert desk.can_send("gone") and held <= desk.listed("gone") and not desk.said("forgotten")
    assert not set(again.pseudonyms) & set(enrolled.pseudonyms)


def test_a_car_registers_again_what_a_restore_has_forgotten(tmp_path, monkeypatch):
    desk = Desk(tmp_path, monkeypatch, hours=100, lifetime=HOUR)
    desk.join("a")
    backup.back_up(desk.authority, file := tmp_path / "backup")
    desk.true_s += HOUR
    (tmp_path / "a/pseudonyms.key").unlink()
    desk.sync("a")
    restore(desk, file)
    desk.sync("a")
    assert {desk.authority.resolve(each.hex()) for each in desk.held("a")} == {"a"}

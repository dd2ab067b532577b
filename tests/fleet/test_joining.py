import itertools
import os
import shutil

import pytest

from obud.base.errors import ObudError
from obud.fleet.joining import join
from obud.pki.messages import Refusal
from tests.support.desk import HOUR, URL, Desk


def join_and_sync(desk, token, name="a"):
    join(URL, token, desk.folder / name, desk.news.append)
    desk.sync(name)


@pytest.mark.parametrize("same_token", [True, False])
@pytest.mark.parametrize("was_revoked", [False, True])
def test_a_join_that_is_cut_short_anywhere_can_be_repeated(desk, same_token, was_revoked):
    for last in itertools.count():
        name, steps = f"car-{last}", itertools.count()
        if was_revoked:
            desk.join(name)
            desk.revoke(name)

        def step(*given, steps=steps, last=last):
            if next(steps) == last:
                raise KeyboardInterrupt
            return given[-1]

        token, desk.on_request, desk.on_answer = desk.token(name), step, step
        try:
            join_and_sync(desk, token, name)
            desk.on_request = desk.on_answer = lambda *given: given[-1]
            ended = True
        except KeyboardInterrupt:
            ended = False
        join_and_sync(desk, token if same_token else desk.token(name), name)
        assert desk.can_send(name) and len(desk.held(name)) == 12
        assert not list((desk.folder / name).glob(".joining*"))
        if ended:
            break
    assert last >= 8


def test_a_new_key_leaves_no_gap_where_an_answer_to_the_old_one_was_lost(tmp_path, monkeypatch):
    desk = Desk(tmp_path, monkeypatch, hours=100, lifetime=HOUR)
    desk.join("a")
    before = (file := desk.folder / "a/pseudonyms.key").read_bytes()
    desk.true_s += HOUR
    file.unlink()
    desk.sync("a")
    file.write_bytes(before)
    desk.sync("a")
    assert file.read_bytes() == before  # No renewal is due.
    desk.join("a")
    desk.true_s += 99 * HOUR
    desk.sync("a")
    assert desk.can_send("a")


@pytest.mark.parametrize("names", [["membership.key"], ["membership.key", "pseudonyms.key"]])
def test_damaged_files_are_set_aside(desk, names):
    desk.join("a")
    for name in names:
        (desk.folder / "a" / name).write_bytes(b"")
    with pytest.raises(ObudError, match="obud join' with a token"):
        desk.sync("a")
    desk.revoke("a")
    desk.join("a")
    assert desk.can_send("a") and len(list(desk.folder.glob("a/*.damaged-1"))) == len(names)


def test_anothers_folder_is_kept_even_if_its_membership_is_damaged(desk):
    desk.join("a")
    for damaged in (False, True):
        if damaged:
            (desk.folder / "a/membership.key").write_bytes(b"")
        with pytest.raises(ObudError, match="another vehicle"):
            join_and_sync(desk, desk.token("b"))
    with pytest.raises(ObudError, match="private key"):
        join_and_sync(desk, desk.token("b"), "authority")
    assert (desk.folder / "a/membership.key").exists()


def test_a_refused_token_leaves_a_joined_vehicle_as_it_was(desk):
    desk.join("a")
    key = desk.key_of("a")
    with pytest.raises(Refusal, match="expired"):
        join_and_sync(desk, desk.token("a", hours=0))
    assert desk.key_of("a") == key


def test_a_new_token_gives_a_new_key_which_locks_a_copy_out(desk):
    desk.join("a")
    shutil.copytree(desk.folder / "a", desk.folder / "copy")
    desk.join("a")
    with pytest.raises(Refusal, match="not that of"):
        desk.sync("copy")


def test_secrets_are_private_whatever_the_umask_is(desk):
    (folder := desk.folder / "a").mkdir()
    modes, before = {}, os.umask(0)
    desk.on_request = lambda _: modes.update(
        {p.name[:8]: p.stat().st_mode & 0o777 for p in folder.iterdir()}
    )
    try:
        desk.join("a")
    finally:
        os.umask(before)
    assert [modes[name] for name in (".joining", "membersh", "pseudony")] == [0o600] * 3

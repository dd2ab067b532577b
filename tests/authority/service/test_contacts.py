"""How the authority tells a cloned vehicle from one that had a mishap."""

import shutil
from contextlib import suppress
from random import Random

import pytest
from structlog.testing import capture_logs

from obud.authority import backup
from obud.authority.service import exports
from obud.base.errors import ObudError
from obud.fleet.session import Unreachable
from obud.pki import store
from tests.support.desk import DAY


def clone(desk, name="a"):
    shutil.copytree(desk.folder / name, desk.folder / "copy")


@pytest.mark.parametrize("calls", [("a", "copy"), ("copy", "a"), ("a", "a", "a", "copy")])
@pytest.mark.parametrize("imaged_by_an_old_release", [False, True])
def test_a_clone_is_seen_once_both_have_called(desk, calls, imaged_by_an_old_release):
    desk.is_old = imaged_by_an_old_release
    desk.join("a", "b")
    desk.is_old = False
    clone(desk)
    for name in calls:
        assert not desk.table()["a"].problems
        desk.start()
        desk.sync(name, "b")
    assert "new names" in desk.table()["a"].problems["cloned"] and not desk.table()["b"].problems
    assert desk.said("a is cloned")
    metrics = {each.name: each for each in exports.metrics(desk.authority, desk.true_s)}
    [sample] = metrics["obud_vehicle_problem"].samples
    assert sample.labels == {"vehicle": "a", "problem": "cloned"}


def test_the_report_lasts_while_both_call_and_ends_after_that_or_with_a_new_key(desk):
    desk.join("a")
    clone(desk)
    for _ in range(3):
        desk.true_s += DAY
        desk.sync("a", "copy")
        assert desk.table()["a"].problems
    desk.sync("a")
    desk.true_s += DAY + 1
    desk.sync("a")
    assert not desk.table()["a"].problems
    desk.sync("copy")
    assert desk.table()["a"].problems
    desk.join("a")
    assert not desk.table()["a"].problems


@pytest.mark.parametrize("seed", range(4))
def test_lost_messages_full_disks_and_restores_are_no_clone(desk, monkeypatch, seed):
    rng, write = Random(seed), store.write_bytes

    def sometimes(error, then=lambda *given: given[-1]):
        def step(*given):
            if rng.random() < 0.3:
                raise error
            return then(*given)

        return step

    desk.join("a")
    backup.back_up(desk.authority, file := desk.folder / "backup")
    desk.on_request = desk.on_answer = sometimes(Unreachable("cut"))
    for _ in range(60):
        with monkeypatch.context() as patch, suppress(ObudError):
            patch.setattr(store, "write_bytes", sometimes(store.CannotWrite("full"), write))
            desk.sync("a")
        if rng.random() < 0.1:
            backup.restore(file, desk.authority.folder, desk.own, print, replace=True)
            desk.start()
        desk.run()
        assert not desk.table()["a"].problems
    assert desk.table()["a"].last_contact


def test_a_crowd_of_calls_is_written_together(desk):
    desk.join("a")
    for until_s in range(1, 200):
        desk.ask("a", "hello", ["\x1b" + "x" * 99, until_s, 2**63, b"digest"])
    assert desk.table()["a"].credentials_until < 199
    desk.run()
    row = desk.table()["a"]
    assert (row.credentials_until, row.list_serial, row.version) == (199, 2**53, "\\x1b" + "x" * 28)


def ticket(number, mark=0):
    return number.to_bytes(8) + bytes([mark]) * 8


@pytest.mark.parametrize(
    ("seen", "sent", "cloned"),
    [
        (ticket(5), ticket(6), False),
        (ticket(4), ticket(5), False),  # The answer was lost.
        (ticket(6), ticket(7), False),  # The authority was restored.
        (ticket(4), ticket(5, mark=1), True),
        (ticket(5, mark=1), ticket(6), True),
        (ticket(0), ticket(1), True),
    ],
)
def test_which_tickets_may_follow_the_fifth(desk, seen, sent, cloned):
    desk.join("a")
    for tickets in ([ticket(4), ticket(5)], [seen, sent], [sent, sent]):
        with capture_logs() as lines:
            desk.ask("a", "call", [["x", 0, 0, b""], *tickets, 1])
        assert len(lines) == (cloned and tickets == [seen, sent])
    row = desk.table()["a"]
    assert (bool(row.problems), row.list_serial, row.last_contact) == (cloned, None, desk.true_s)

"""Uploads of records, from `sync` to the authority's archive, with no service in between."""

import fcntl
import os
from hashlib import sha256
from random import Random

import pytest

from obud.authority.service import gate
from obud.authority.service.archive import Archive
from obud.base.errors import ObudError
from obud.fleet.session import Unreachable
from obud.fleet.uploading import Uploader
from obud.pki.messages import Piece, Refusal
from obud.pki.record_folder import files_in, is_uploaded
from tests.support.disks import small_disk
from tests.support.records import contents, drives


@pytest.fixture
def home(desk):
    desk.start(archive=Archive(desk.folder / "home", 10**7))
    desk.join("a")
    return desk.folder / "home/a"


def uploader(desk):
    return Uploader(desk.folder / "record", desk.syncer("a"), desk.news.append)


def test_each_file_arrives_whole_and_once_whatever_is_lost(desk, home):
    record, random = drives(desk.folder / "record", 12, 150_000), Random(1)

    def sometimes(*given):
        if random.random() < 0.15:
            desk.start(archive=Archive(desk.folder / "home", 10**7))
            raise Unreachable("cut")
        return given[-1]

    desk.on_request = desk.on_answer = sometimes
    for _ in range(1000):
        try:
            uploader(desk).once()
            break
        except Unreachable:
            arrived = contents(home) if home.exists() else {}
            assert arrived.items() <= contents(record).items()
            assert all(each.name in arrived for each in files_in(record) if is_uploaded(each))
    assert contents(home) == contents(record) and len(list(home.iterdir())) == 12
    assert {oct(path.stat().st_mode)[-2:] for path in (home, *home.iterdir())} == {"00"}
    files_in(home)[0].unlink()  # What the operator moves away does not come again.
    desk.traffic.clear()
    uploader(desk).once()
    assert not desk.traffic


def test_a_break_costs_no_more_than_a_piece(desk, home):
    drives(desk.folder / "record", 1, 1_000_000)

    def cut(_):
        if sum(size for kind, size, _ in desk.traffic if kind == "record") > 600_000:
            raise Unreachable("cut")

    desk.on_request = cut
    with pytest.raises(Unreachable):
        uploader(desk).once()
    desk.on_request = lambda _: None
    uploader(desk).once()
    assert sum(size for kind, size, _ in desk.traffic if kind == "record") < 1_010_000


def test_nothing_of_a_record_is_sent_unless_the_authority_asks_for_it(desk):
    desk.join("a")
    with pytest.raises(ObudError, match="is not a folder"):
        uploader(desk).once()
    record, sent = drives(desk.folder / "record", 1), []
    answer = desk.registrar.answer
    desk.registrar.answer = lambda kind, request: sent.append(request.body) or answer(kind, request)
    with pytest.raises(Refusal, match="--records"):
        uploader(desk).once()
    assert max(map(len, sent)) < 100 and not is_uploaded(files_in(record)[0])
    desk.is_old = True
    with pytest.raises(ObudError, match="earlier release"):
        uploader(desk).once()


def test_a_file_that_is_still_written_or_cannot_be_read_stays_and_keeps_no_other_back(desk, home):
    locked, whole, growing = files_in(record := drives(desk.folder / "record", 3))
    os.mkfifo(record / "000001-1.jsonl.gz")
    os.utime(growing)
    with locked.open() as file, desk.syncer("a").connect() as service:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(ObudError, match="no file"):
            uploader(desk)._upload_all(service)
    assert list(contents(home)) == [whole.name]


def test_another_file_of_the_same_name_replaces_nothing(desk, home):
    for seed in (1, 2, 2):
        path = files_in(drives(desk.folder / "record", 1, seed=seed))[0]
        uploader(desk).once()
        assert path.read_bytes() in contents(home).values()
        path.unlink()
    assert len(contents(home)) == 2


def piece(name="000001-0.jsonl.gz", data=b"abc", **changed):
    return Piece(name, len(data), sha256(data).digest(), 0, data)._replace(**changed)


def test_the_archive_takes_only_whole_files_with_proper_names_from_good_vehicles(desk, home):
    for bad in (piece("../000001-0.jsonl.gz"), piece("000001-0.jsonl.gz\n"), piece(size=2)):
        with pytest.raises(Refusal, match="not a piece"):
            desk.ask("a", "record", bad)
    with pytest.raises(Refusal, match="larger than"):
        desk.ask("a", "record", piece(size=1 << 40))
    assert desk.ask("a", "record", piece(digest=bytes(32))) == b"\x00"
    for number in range(9):
        desk.ask("a", "record", piece(size=9, digest=bytes([number]) * 32))
    assert not contents(home) and len(list(home.iterdir())) == 1
    desk.revoke("a")
    with pytest.raises(Refusal, match="revoked"):
        desk.ask("a", "record", piece())


def test_each_vehicle_has_a_budget_that_counts_small_files_too(desk, home):
    desk.start(archive=Archive(home.parent, 20_000))
    record = drives(desk.folder / "record", 9, 10)
    with pytest.raises(Refusal, match="budget"):
        uploader(desk).once()
    assert len(contents(home)) == sum(map(is_uploaded, files_in(record))) == 4
    desk.join("b")
    assert desk.ask("b", "record", piece()) == b"\x03"
    home.rename(desk.folder / "away")
    desk.true_s += 5
    with pytest.raises(Refusal, match="budget"):
        uploader(desk).once()
    assert sum(map(is_uploaded, files_in(record))) == 8


def test_records_leave_room_on_the_authoritys_disk(desk):
    with small_disk(disk := desk.folder / "disk"):
        desk.start(archive=Archive(disk, 10**9))
        desk.join("a")
        drives(desk.folder / "record", 30, 50_000)
        with pytest.raises(Refusal, match="no room"):
            uploader(desk).once()
        (disk / "list").write_bytes(bytes(90_000))


def test_pieces_use_up_nothing_of_the_allowance_for_lists():
    allowances, signer = gate.Allowances(), gate.Signer("a", bytes(32), b"")
    with pytest.raises(Refusal, match="too many"):
        for _ in range(1000):
            allowances.charge(signer, 100_000, 1, is_piece=True)
    allowances.charge(signer, 100_000, 1)

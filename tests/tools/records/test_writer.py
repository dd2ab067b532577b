"""The recorder's budget and its recoveries, on real disks."""

import gzip
import os
import shutil

import pytest

from obud.pki import record_folder
from obud.pki.record_folder import UPLOADING, files_in, mark_uploaded
from obud.tools.records.writer import Writer
from tests.support.disks import fill, small_disk
from tests.support.live import assert_refused, free_port, obud, scrape, status, total, until


def drive(writer, files, size=1000):
    for second in range(files):
        writer.write(os.urandom(size), "a", second)
        writer.end()


def numbers(folder):
    return [record_folder.number_of(path.name) for path in files_in(folder)]


@pytest.mark.parametrize("erase_oldest", [False, True])
def test_the_budget_holds_and_erases_only_when_told(tmp_path, erase_oldest):
    drive(Writer(tmp_path, 5000, erase_oldest), 10)
    assert sum(path.stat().st_size for path in files_in(tmp_path)) <= 5000
    assert numbers(tmp_path) == ([7, 8, 9, 10] if erase_oldest else [1, 2, 3, 4])
    assert_refused(obud("record", "--control", "x", "--out", tmp_path), 1, "another recorder")


@pytest.mark.parametrize("erase_oldest", [False, True])
def test_while_sync_uploads_only_what_the_authority_has_makes_room(tmp_path, erase_oldest):
    (tmp_path / UPLOADING).touch()
    drive(writer := Writer(tmp_path, 5000, erase_oldest), 10)
    assert numbers(tmp_path) == [1, 2, 3, 4] and "upload" in writer.fault
    mark_uploaded(files_in(tmp_path)[1])
    drive(writer, 3)
    assert numbers(tmp_path) == [1, 3, 4, 5]


@pytest.mark.parametrize("erase_oldest", [False, True])
def test_a_full_disk_leaves_only_whole_files_and_room_is_used_at_once(tmp_path, erase_oldest):
    with small_disk(disk := tmp_path / "disk"):
        drive(writer := Writer(disk / "record", 10**9, erase_oldest), 4, 9000)
        writer.write(b"x", "a", 9)
        fill(disk)
        for second in range(10, 20):
            writer.write(os.urandom(9000), "a", second)
        assert all(gzip.decompress(path.read_bytes()) for path in files_in(disk / "record"))
        if erase_oldest:
            assert min(numbers(disk / "record")) > 4 and writer.fault is None
        else:
            assert numbers(disk / "record") == [1, 2, 3, 4, 5] and writer.room() < 9000
            assert "the disk is full" in writer.fault
        (disk / "filler").unlink()
        writer.write(b"again", "a", 21)
        assert writer.fault is None and writer.room() > 500_000
        assert gzip.decompress(files_in(disk / "record")[-1].read_bytes()).endswith(b"again")


@pytest.mark.parametrize("mishap", ["removed", "replaced", "emptied", "moved"])
def test_it_records_on_when_its_folder_is_taken_away(tmp_path, mishap):
    writer = Writer(folder := tmp_path / "record", 10**6, False)
    writer.write(b"before", "a", 1)
    if mishap == "emptied":
        files_in(folder)[0].unlink()
    else:
        folder.rename(tmp_path / "away") if mishap == "moved" else shutil.rmtree(folder)
        folder.mkdir() if mishap == "replaced" else None
    writer.write(b"after", "a", 2)
    [path] = files_in(folder)
    assert gzip.decompress(path.read_bytes()).endswith(b'"continues": false}\nafter')
    assert_refused(obud("record", "--control", "x", "--out", folder), 1, "another recorder")


def test_a_stopped_recorder_lists_its_folder_only_when_that_changes(tmp_path, monkeypatch):
    drive(Writer(tmp_path / "first", 5000, False), 4)
    os.utime(folder := shutil.copytree(tmp_path / "first", tmp_path / "full"), (1, 1))
    writer, listed = Writer(folder, 5000, False), []
    names_in = record_folder.names_in
    monkeypatch.setattr(record_folder, "names_in", lambda f: listed.append(f) or names_in(f))
    monkeypatch.setattr("obud.tools.records.writer.STOCK_SHARE", 1e9)
    writer._next_stock_at = 0
    drive(writer, 50)
    assert "budget" in writer.fault and not listed
    next(folder.iterdir()).unlink()
    drive(writer, 1)
    assert writer.fault is None and len(listed) == 1


def test_health_says_when_the_recorder_has_stopped_but_not_when_it_was_told_to(fleet):
    port, folder = free_port(), fleet.folder / "record"
    car = fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}")

    def problem():
        return status(car)["problems"].get("recorder", "")

    recorder = fleet.recorder(car, folder, "--budget-mb", 0.003)
    until(lambda: "the budget is reached" in problem())
    assert (
        total(scrape(port), "obud_recorder_room_bytes") == status(car)["recorder_room_bytes"] < 3000
    )
    shutil.rmtree(folder)
    until(lambda: not problem() and folder.exists())
    recorder.process.terminate()
    recorder.process.wait()
    assert status(car)["recorder_room_bytes"] is None and not problem()
    recorder = fleet.recorder(car, folder)
    until(lambda: status(car)["recorder_room_bytes"])
    recorder.process.kill()
    until(lambda: "has died" in problem(), 40)

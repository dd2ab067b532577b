"""The report's figures, on records whose right answers are known."""

import gzip
import json
import shutil
import signal
import subprocess
from random import Random

import numpy as np
import pytest

from obud.base import parsers
from obud.base.errors import ObudError
from obud.lab.bench.trial import START_S, MadeUpTrial
from obud.pki.record_folder import files_in
from obud.tools.records import files, finding
from obud.tools.report import output
from obud.tools.report.analysis import doubts, engine, reading, senders, spreads, timeline, totals
from obud.tools.report.join import join
from tests.support.live import ROOT, assert_refused, obud, require
from tests.support.records import (
    NO_DROPS,
    SAMPLE,
    by_pair,
    heard,
    report,
    seconds,
    sent,
    write,
)


def joined(*given, notes=None, **more):
    note = pytest.fail if notes is None else notes.append
    found = join(list(given), None, note, lambda _: None, **more)
    return by_pair(json.loads(json.dumps(found, allow_nan=False)))


def assert_within(part, whole, path=()):
    """`whole` may have more keys. A mean may differ in its last digit."""
    if isinstance(part, dict):
        for key in part:
            assert_within(part[key], whole[key], (*path, key))
    elif isinstance(part, list):
        assert len(part) == len(whole), path
        for number, each in enumerate(zip(part, whole, strict=True)):
            assert_within(*each, (*path, number))
    else:
        near = isinstance(part, float) and path[-1] in ("mean", "km", "seconds")
        assert whole == (pytest.approx(part, abs=0.0101) if near else part), path


def rough_trial(folder, seed):
    """With all that real records have: gaps, late and retracted beacons, strangers, lost fixes."""
    random, names = Random(seed), "abc"
    where = {
        n: [None if random.random() < 0.1 else random.uniform(0, 150) for _ in range(40)]
        for n in "abcx"
    }
    beacons = {
        n: [
            b
            for s in range(40)
            for b in sent(f"{n}{s // 9}", 5 * s, 5 * s + 5, where[n][s])
            if n != "c" or s % 7
        ]
        for n in "abcx"
    }
    for name in names:
        timed = [(each["time"], each) for each in beacons[name]]
        for beacon in (b for n in "abcx" if n != name for b in beacons[n] if random.random() < 0.7):
            wait_ms = round(random.lognormvariate(2, 2), 2) % 9000
            by = random.choice(["signature", "hint", "mac"])
            [event] = heard([beacon], by=by, wait_ms=wait_ms, forecast=by == "mac" and wait_ms < 9)
            timed.append((at := beacon["time"] + wait_ms / 1000, event))
            if random.random() < 0.02:
                timed.append((at + 2, event | {"event": "retracted"}))
                timed.append((at, event | {"event": "neighbor", "discovery_s": wait_ms / 99}))
        for second in range(200):
            more = {"problems": {"no_fix": ""} if where[name][second // 5] is None else {}}
            more["received"] = 500 * min(max(second, 50), 90)
            [status] = seconds(second, second, where[name][second // 5], **more)
            timed.append((status["time"], status))
        timed.append((START_S + random.uniform(100, 150), {"event": "missed", "count": 3}))
        gap = START_S + random.uniform(10, 80)
        kept = [each for at, each in sorted(timed, key=lambda e: e[0]) if not gap < at < gap + 7]
        write(folder / name, name, kept, in_order=False)
    return [folder / name for name in names]


@pytest.mark.parametrize("seed", [None, 1, 2])
def test_the_released_fields_are_as_3e2d326_gives_them_whatever_the_batches(
    tmp_path, seed, monkeypatch
):
    program = ROOT / ".venv-released-3e2d326/bin/obud"
    require(program.exists(), "make test installs the releases")
    folders = rough_trial(tmp_path, seed) if seed else sorted(SAMPLE.iterdir())
    old = json.loads(subprocess.check_output([program, "report", *folders, "--json"]))
    whole = joined(*folders)
    assert_within(by_pair(old), whole)
    assert list(by_pair(old)["pairs"]) == list(whole["pairs"])
    monkeypatch.setattr(reading, "BATCH_BYTES", 1)
    assert_within(whole, joined(*folders))


def test_buckets_round_as_python_does():
    values = [n / 100 for n in range(12_000)] + [n * 5.0 for n in range(5000)] + [1e7]
    for rounded, rule in (
        (spreads.TWO_DIGITS, spreads._two_digits),
        (spreads.WHOLE_SECONDS, spreads._whole_seconds),
    ):
        assert [rounded[each] for each in spreads.bucket_of(np.array(values))] == list(
            map(rule, values)
        )


def passing(folder, range_m):
    """One drives away from the other, which hears nine beacons in ten within the range."""
    beacons = [each for s in range(200) for each in sent("p", s, s + 1, 5 * s + 1)]
    near = [each for n, each in enumerate(beacons[: 2 * range_m]) if n % 10]
    return (
        write(folder / "a", "a", seconds(0, 200), beacons),
        write(folder / "b", "b", seconds(0, 200), heard([*near, beacons[1900]])),
    )


@pytest.mark.parametrize("range_m", [60, 300, 700])
def test_delivery_in_range_is_that_of_the_link_despite_one_far_beacon(tmp_path, range_m):
    found = joined(*passing(tmp_path, range_m))
    pair = found["pairs"]["a", "b"]
    assert found["summary"]["range_m"] == range_m and pair["range_m"] > 900
    assert pair["in_range"]["delivery"] == pytest.approx(0.9, abs=0.01) and pair["delivery"] < 0.7
    given = report(tmp_path, "--range-m", 2 * range_m if range_m < 500 else 1000)
    assert given["pairs"]["a", "b"]["in_range"]["delivery"] < 0.7


def test_without_positions_all_beacons_count_as_in_range(tmp_path):
    beacons = sent("p", 0, 20, None)
    write(tmp_path / "a", "a", seconds(0, 20, None), beacons)
    write(tmp_path / "b", "b", seconds(0, 20, None), heard(beacons[::2]))
    found = joined(tmp_path)
    assert found["summary"]["range_m"] is None and not found["map"]["cells"]
    assert found["summary"]["in_range"]["delivery"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("told_by", ["sender", "receiver"])
def test_a_revoked_cars_beacons_are_no_loss_and_its_eviction_is_listed(tmp_path, told_by):
    lies, honest = sent("liar", 0, 40, 20), sent("good", 0, 40, 30)
    unwell = {"problems": {"revoked": ""}} if told_by == "sender" else {}
    write(tmp_path / "a", "a", seconds(0, 20), seconds(21, 40, **unwell), lies)
    write(tmp_path / "c", "c", seconds(0, 40), honest)
    drops = [NO_DROPS | {"revoked": 10 * max(s - 20, 0) * (not unwell)} for s in range(41)]
    statuses = [seconds(s, s, dropped=drops[s])[0] for s in range(41)]
    caught = {"event": "distrusted", "pseudonym": "liar", "time": START_S + 19, "lie": "false-hint"}
    write(tmp_path / "b", "b", statuses, heard(lies[:200]), heard(honest[::2]), [caught])
    found = joined(tmp_path, range_m=100)
    liars, others = found["pairs"]["a", "b"], found["pairs"]["c", "b"]
    assert (liars["in_range"]["delivery"], liars["revoked"]) == (1, 190) and liars["delivery"] < 0.6
    assert others["in_range"]["delivery"] == pytest.approx(0.5, abs=0.01) and not others["revoked"]
    told = [
        (e["kind"], e["subject"], e["seen_by"], e["start"] - START_S) for e in found["incidents"]
    ]
    eviction = ("revoked", "a", ["a"], 20) if unwell else ("refusing", None, ["b"], 20)
    assert told == [("lie", "a", ["b"], 19), eviction]


def test_policies_floods_and_days_are_kept_apart(tmp_path):
    MadeUpTrial(6, 2, 60, 10).write(tmp_path)
    found = joined(tmp_path)
    by = {(each["policy"], each["flood"]): each for each in found["conditions"]}
    assert [round(each["hours"] * 3600) for each in by.values()] == [550, 50, 110, 10]
    shares = [each["in_range"]["delivery"] for each in by.values()]
    assert shares == pytest.approx([0.92, 0.92, 0.92, 0.35], abs=0.04)
    assert (
        by["verify-all", True]["wait_ms"]["mean"] > 50 * by["verify-all", False]["wait_ms"]["mean"]
    )
    assert [(each["day"], each["sent"], each["units"]) for each in found["days"]] == [
        ("2027-01-15", 3600, 6),
        ("2027-01-16", 3600, 6),
    ]
    assert found["summary"]["hours"] == 0.2
    accepted = sum(sum(each["routes"].values()) for each in found["pairs"].values())
    for parts in ("conditions", "days", "units"):
        assert sum(each["samples"]["wait_ms"] for each in found[parts]) == accepted
    assert sum(each["accepted"] for each in found["map"]["cells"]) == accepted
    assert [each["vehicle"] for each in found["map"]["standing"]][-2:] == ["rsu-1", "rsu-2"]


@pytest.mark.parametrize("batch_bytes", [1, reading.BATCH_BYTES])
def test_a_record_given_twice_counts_once(tmp_path, monkeypatch, batch_bytes):
    monkeypatch.setattr(reading, "BATCH_BYTES", batch_bytes)
    folders = rough_trial(tmp_path, 3)
    once = joined(*folders)
    copy, part = (shutil.copytree(folders[0], tmp_path / name) for name in ("copy", "part"))
    files_in(part)[0].unlink()
    (tmp_path / "link").symlink_to(folders[1])
    for more in (
        [copy],
        [part],
        [tmp_path / "link", folders[2], *files_in(folders[2])],
        [tmp_path],
    ):
        assert_within(once, joined(*folders, *more))


def test_two_recorders_of_one_daemon_count_once(tmp_path):
    beacons = sent("p", 0, 40)
    write(tmp_path / "a", "a", seconds(0, 40), beacons)
    write(tmp_path / "b", "b", seconds(0, 25), heard(beacons[:250]))
    later = [each | {"time": each["time"] + 0.5} for each in seconds(10, 39)]
    write(tmp_path / "again", "b", later, heard(beacons[105:395]))
    found = joined(tmp_path)
    pair = found["pairs"]["a", "b"]
    assert (pair["routes"]["signature"], pair["sent"], pair["delivery"]) == (395, 384, 1)
    assert found["units"][1]["hours"] == pytest.approx(39.5 / 3600, abs=1e-4)


def test_a_period_takes_any_spelling_and_cuts_to_the_second(tmp_path):
    beacons = sent("p", 0, 200)
    write(tmp_path / "a", "a", seconds(0, 200), beacons)
    write(tmp_path / "b", "b", seconds(0, 200), heard(beacons))
    found = report(tmp_path, "--from", "2027-01-15T09:01:10+01:00", "--to", START_S + 130)
    assert found["pairs"]["a", "b"]["accepted"] == found["summary"]["samples"]["wait_ms"] == 600
    assert {(e["start"] - START_S, e["end"] - START_S) for e in found["timeline"]} == {(70, 130)}
    spellings = "2027-01-15T08:00Z", "2027-01-15 08:00:00 UTC", "20270115t080000z", "1800000000.0"
    assert set(map(parsers.moment, spellings)) == {START_S}
    assert parsers.moment("2027-01-15") == parsers.moment("20270115") == START_S - 8 * 3600
    assert_refused(obud("report", tmp_path, "--from", "monday"), 2, "--from")
    assert_refused(obud("report", tmp_path, "--from", 9, "--to", 8), 2, "later than")
    for flag, day in (("--from", "2028-01-01"), ("--to", "2026-01-01")):
        assert_refused(obud("report", tmp_path, flag, day, "--json"), 2, "nothing was recorded")


def test_no_flipped_bit_refuses_a_report_or_counts_as_loss(tmp_path):
    beacons, random = sent("p", 0, 100), Random(1)
    write(tmp_path / "a", "a", seconds(0, 100), beacons)
    path = files_in(write(tmp_path / "b", "b", seconds(0, 100), heard(beacons)))[0]
    whole = path.read_bytes()
    texts = set(b"".join(files.text_of(path, pytest.fail)).splitlines()) | {
        b"",
        files._LOST.strip(),
    }
    for bit in [*range(8 * 300), *random.sample(range(8 * (len(whole) - 400)), 500)]:
        flipped = bytearray(whole)
        flipped[bit // 8] ^= 1 << bit % 8
        path.write_bytes(flipped)
        header = files.header_of(path)
        assert header is None or (header["vehicle"], header["version"]) == ("b", 1)
        lines = b"".join(files.text_of(path, lambda _: None)).splitlines()
        assert set(lines) <= texts and len(lines) >= len(texts) - 15
        if bit % 331 == 0:
            pair = joined(tmp_path, notes=[])["pairs"]["a", "b"]
            assert pair["delivery"] == 1 and pair["sent"] > (900 if header else 300)


def test_a_cut_off_damaged_or_foreign_file_gives_what_it_has_and_a_newer_one_is_refused(tmp_path):
    odd = [b"[]", b"\xff", b"[" * 99_999, b'{"event": "beacon", "time": NaN}', b'{"event": []}']
    odd += [
        b'{"event": "status", "time": 1e9, "problems": 7, "lat": "x", "dropped": []}',
        b"{" * 20_000_000,
    ]
    odd += [b'{"event": "distrusted", "time": 1e999, "pseudonym": "\\ud800"}']
    folder = shutil.copytree(SAMPLE / "car-1", tmp_path / "car-1")
    [path] = files_in(folder)
    text = gzip.decompress(path.read_bytes()).replace(b"\n", b"\n%s\n" % b"\n".join(odd), 1)
    path.write_bytes(gzip.compress(text))
    whole = joined(folder, SAMPLE / "car-2", notes=[])["pairs"]["car-2", "car-1"]
    assert whole == joined(SAMPLE)["pairs"]["car-2", "car-1"]
    path.write_bytes(path.read_bytes()[:-2000])
    (folder / "000002-0.jsonl.gz").write_text("a shopping list")
    cut = joined(folder, SAMPLE / "car-2", notes=(notes := []))["pairs"]["car-2", "car-1"]
    assert 0 < cut["sent"] < whole["sent"] and cut["delivery"] == whole["delivery"] == 1
    assert all(words in str(notes) for words in ("cut off", "no record", "damaged lines"))
    (folder / "000002-0.jsonl.gz").write_bytes(gzip.compress(b'{"obud": "record", "version": 2}'))
    assert_refused(obud("report", folder, "--json"), 1, "newer obud")
    (tmp_path / "empty").mkdir()
    assert_refused(obud("view", "--replay", tmp_path / "empty"), 2, "holds no record")


def test_a_wrong_clock_and_a_wild_fix_spoil_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_BYTES", 1)
    beacons = sent("p", 0, 200)
    early = [each | {"time": each["time"] - 1.7e9} for each in seconds(0, 30, lat=0, lon=0)]
    ahead = [each | {"time": each["time"] + 1e9} for each in seconds(201, 210)]
    write(tmp_path / "a", "a", seconds(0, 200), beacons)
    write(
        tmp_path / "b",
        "b",
        early,
        sorted([*seconds(0, 200), *heard(beacons)], key=lambda e: e["time"]),
        ahead,
        in_order=False,
    )
    found = joined(tmp_path)
    assert (found["pairs"]["a", "b"]["sent"], found["pairs"]["a", "b"]["delivery"]) == (1989, 1)
    assert len(found["days"]) == 3 and found["map"]["left_out_hours"] == round(30 / 3600, 4)


def test_a_pseudonym_is_named_by_a_record_that_shows_it_only_later(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_BYTES", 1)
    beacons = sent("p", 0, 300)
    write(tmp_path / "a", "a", seconds(250, 300), beacons[2500:])
    write(tmp_path / "b", "b", seconds(0, 300), heard(beacons))
    pairs = joined(tmp_path)["pairs"]
    assert (
        list(pairs) == [("b", "a"), ("a", "b")] and pairs["a", "b"]["routes"]["signature"] == 3000
    )


def test_senders_with_similar_pseudonyms_stay_apart(tmp_path):
    """DuckDB's own hash is the same for many texts that differ only in every eighth letter."""
    pseudonyms = [f"{a:016x}{b:016x}" for a in range(16) for b in range(16)] + ["", "\0", "\0a"]
    write(tmp_path / "a", "a", seconds(0, 1), *(heard(sent(each, 0, 1)) for each in pseudonyms))
    pairs = joined(tmp_path)["pairs"]
    assert {sender: pair["accepted"] for (sender, _), pair in pairs.items()} == dict.fromkeys(
        pseudonyms, 10
    )


def test_ctrl_c_during_a_query_stays_ctrl_c():
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), engine.started() as duckdb:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
            duckdb.rows("SELECT sum(hash(range)) FROM range(1000000000000)")
    finally:
        signal.signal(signal.SIGVTALRM, before)


def test_each_bound_holds(tmp_path, monkeypatch):
    strangers = [each for n in range(30) for each in heard(sent(f"p{n}", n, n + 1))]
    statuses = [
        seconds(s, s, 90 * s, policy=f"p{s}", problems={f"x{s % 2}": ""})[0] for s in range(70)
    ]
    write(tmp_path / "a", "a", statuses, strangers)
    for module, name, bound in (
        (senders, "MOST_SENDERS", 10),
        (timeline, "MOST_OF_A_KIND", 5),
        (totals, "MOST_CELLS", 20),
    ):
        monkeypatch.setattr(module, name, bound)
    found = joined(tmp_path, notes=(notes := []))
    assert len(found["pairs"]) == 11 and found["pairs"]["others", "a"]["accepted"] == 200
    assert len(found["timeline"]) == 11 and "too long" in notes[0]
    assert len(found["conditions"]) <= 32 and 2 < len(found["map"]["cells"]) <= 10
    for path in (empty := [tmp_path / f"a/{n:06}-1.jsonl.gz" for n in range(1, 99)]):
        path.touch()
    joined(tmp_path, notes=notes)
    assert len(notes) == 52 and "further notes" in notes[-1]
    for path in empty:
        path.unlink()
    monkeypatch.setattr(files, "MAX_TEXT", 50_000)
    assert joined(tmp_path, notes=notes)["summary"]["samples"][
        "wait_ms"
    ] < 300 and "has over" in str(notes)
    for module, name, words in (
        (reading, "MOST_IN_HAND", "fewer vehicles"),
        (finding, "MOST_FILES", "--from"),
    ):
        monkeypatch.setattr(module, name, 1)
        with pytest.raises(ObudError, match=words):
            joined(tmp_path, notes=[])


@pytest.mark.parametrize("batch_bytes", [1, reading.BATCH_BYTES])
def test_the_report_names_a_doubted_vehicle_and_says_when(tmp_path, monkeypatch, batch_bytes):
    monkeypatch.setattr(reading, "BATCH_BYTES", batch_bytes)
    beacons = sent("p", 0, 200) + sent("q", 200, 700)
    reasons = ["speed" if 50 <= n // 10 < 250 or n // 10 == 650 else None for n in range(7000)]
    reasons[3000] = "<of a later version>"
    told = [each | {"doubt": why} for each, why in zip(heard(beacons), reasons, strict=True)]
    write(tmp_path / "faulty", "faulty", seconds(0, 700), beacons)
    for name in "ab":
        write(tmp_path / name, name, seconds(0, 700), told)
    found = joined(tmp_path)
    incidents = [
        (each["detail"], round(each["start"] - START_S), round(each["end"] - START_S))
        for each in found["incidents"]
        if (each["kind"], each["subject"], each["seen_by"]) == ("doubt", "faulty", ["a", "b"])
    ]
    assert incidents == [("speed", 50, 250), ("motion", 300, 300), ("speed", 650, 651)]
    assert found["pairs"]["faulty", "a"]["doubted"] == 2011 == found["summary"]["doubted"] / 2
    assert [each["doubted_as_sender"] for each in found["units"]] == [0, 0, 4022]
    page = output.write(found | {"pairs": list(found["pairs"].values())}, tmp_path / "out")
    assert "faulty was doubted: its speed" in page.read_text()

    for name, bound in (("MOST_OF_A_PAIR", 1), ("MOST_SPANS", 2)):
        with monkeypatch.context() as patch:
            patch.setattr(doubts, name, bound)
            cut = joined(tmp_path, notes=(notes := []))
        assert "too often" in notes[0] and cut["summary"]["doubted"] == 4022
        assert cut["incidents"] != found["incidents"]

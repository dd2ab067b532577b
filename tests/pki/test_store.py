import os
import tracemalloc

import cbor2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obud.pki import store
from obud.pki.store import Format, StoreError

THING = Format("thing", (int, [2]), "make it again", private=True)


def test_a_private_file_is_owner_only_and_never_replaced_by_accident(tmp_path):
    path = tmp_path / "thing"
    THING.write(path, [1, [b"ab"]])
    with pytest.raises(StoreError, match="exists"):
        THING.write(path, [2, []])
    assert THING.read(path) == [1, [b"ab"]]
    assert path.stat().st_mode & 0o777 == 0o600 and os.listdir(tmp_path) == ["thing"]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "thing"
    THING.write(path, [1, []])

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StoreError, match="No space"):
        THING.write(path, [2, []], replace=True)
    assert THING.read(path) == [1, []] and os.listdir(tmp_path) == ["thing"]


def test_every_cut_and_every_flipped_bit_is_noticed():
    data = THING.encode([7, [b"ab"]])
    for at in range(len(data)):
        flips = [data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :] for bit in range(8)]
        for damaged in (data[:at], *flips):
            with pytest.raises(StoreError):
                THING.decode(damaged, "file")


def test_a_newer_version_and_another_kind_are_named():
    with pytest.raises(StoreError, match=r"version 2.*upgrade"):
        THING.decode(Format("thing", int, "", version=2).encode(1), "file")
    with pytest.raises(StoreError, match="'obud other', not thing"):
        THING.decode(Format("other", int, "").encode(1), "file")


@pytest.mark.parametrize("tag", [0, 2, 28, 29, 35, 258, 55799, 99999])
def test_no_tag_is_decoded(tag):
    with pytest.raises(ValueError, match="layout"):
        store.loads(cbor2.dumps(cbor2.CBORTag(tag, b"\1")), int)


@pytest.mark.parametrize("data", [b"\xf5", b"\x18\x01", b"\x01\x00", b"\x9f\xff", b"\x81" * 99])
def test_what_cbor2_lets_pass_we_do_not(data):
    with pytest.raises(ValueError):
        store.loads(data, int)


@given(st.lists(st.tuples(st.integers(0, 2**64 - 1), st.binary(max_size=300), st.text())))
def test_what_cbor2_writes_is_read_back(rows):
    assert store.loads(cbor2.dumps(rows), [(int, bytes, str)]) == list(map(list, rows))


def test_a_huge_array_in_a_files_place_is_refused_before_it_is_built():
    data = b"\x9a" + (30_000_000).to_bytes(4) + b"\x80" * 30_000_000
    file = cbor2.dumps(["obud thing", 1, data, store.checksum(data)])
    tracemalloc.start()
    try:
        for hostile in (data, file):
            with pytest.raises(StoreError, match="layout"):
                THING.decode(hostile, "file")
        assert tracemalloc.get_traced_memory()[1] < 2 * len(data)
    finally:
        tracemalloc.stop()


def test_a_pipe_in_a_files_place_does_not_stall(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(StoreError, match="damaged"):
        THING.read(tmp_path / "pipe")

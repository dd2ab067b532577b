"""Files as releases wrote them. The keys in them guard nothing. Never regenerate them."""

import shutil
import sqlite3
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import cbor2
import pytest

from obud.authority.describe import describe
from obud.authority.issuer import Authority
from obud.base.units import SECOND
from obud.daemon.storage.ledger import Ledger
from obud.daemon.storage.marks import parse
from obud.daemon.storage.revocations import LEFT_OFF
from obud.pki.credentials import Credentials
from obud.pki.evidence import Evidence
from obud.pki.membership import Membership
from obud.pki.revocation import RevocationList
from obud.settings import sources
from tests.support.air import START

RELEASED = Path(__file__).parent / "released"


def test_version_1_opens_whole(tmp_path):
    folder = shutil.copytree(RELEASED / "1", tmp_path / "1")
    authority, good = Authority(folder / "authority"), Credentials.load(folder / "good")
    pseudonym = good.at(START).certificate.pseudonym
    assert (authority.resolve(pseudonym.hex()), len(good.pseudonyms)) == ("good", 2)
    assert authority.enroll("good", tmp_path / "again", START, 0.1, 300) == good
    liar = Evidence.read(folder / "lie.evidence").liar(good.authority, "")
    assert liar in RevocationList.read(folder / "revoked.crl", good.authority).pseudonyms()
    assert authority.lists.last().serial == 1 and authority.records.get("liar").state == "revoked"
    with closing(Ledger(folder / "good", START)) as ledger:
        assert ledger.last_used(pseudonym) == START + SECOND
    assert sources.load({}, {}, folder / "obud.toml").gpsd == ("127.0.0.1", 2947)
    for path in folder.rglob("*"):
        if path.is_file() and path.name not in ("slots", "slots.live", "obud.toml"):
            assert describe(path, START)[0][0] == "kind"


@pytest.mark.parametrize("same_boot", [True, False])
def test_the_live_marks_of_5e0fc50_open_whole(tmp_path, monkeypatch, same_boot):
    folder = shutil.copytree(RELEASED / "5e0fc50/killed", tmp_path / "state")
    pseudonym = Credentials.load(RELEASED / "1/good").at(START).certificate.pseudonym
    live, whole = parse((folder / "slots.live").read_bytes(), folder)
    stamp = live[b"stamp".ljust(16, b"\0")] if same_boot else 1
    monkeypatch.setattr("obud.daemon.storage.ledger._stamp", lambda: stamp)
    with closing(Ledger(folder, START)) as ledger:
        assert ledger.last_used(pseudonym) == START + (1 if same_boot else 12) * SECOND
        assert whole and ledger.horizon == START + 1.5 * SECOND
    assert sources.load({}, {}, RELEASED / "5e0fc50/obud.toml").wait_for_clock


def test_the_fleets_files_of_3e2d326_open_whole(tmp_path):
    """tests/authority/test_upgrade.py has the authority's side."""
    folder = shutil.copytree(RELEASED / "3e2d326", tmp_path / "3e2d326")
    me = Membership.read(folder / "good/membership.key")
    first = Credentials.load(folder / "good").pseudonyms[0]
    assert first.seed == me.seed(1_798_221_600, 1_798_225_200) and me.name == "good"
    whose, left_off = LEFT_OFF.read(folder / "state/left-off")
    assert whose == me.authority and len(left_off) == 3 * 16
    files = [
        each for each in folder.rglob("*") if each.is_file() and each.stem not in ("slots", "late")
    ]
    kinds = {describe(each, START)[0][1] for each in sorted(files, reverse=True)}
    six = {"member", "contact", "invitation", "list history", "membership", "left-off pseudonyms"}
    assert six < kinds


def test_the_released_files_are_as_they_were():
    def digest(folder):
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        return sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]

    found = {folder.name: digest(folder) for folder in RELEASED.iterdir()}
    assert found == {
        "1": "6d5152c88a7aa49d",
        "5e0fc50": "a12a3bd97547df45",
        "3e2d326": "72f6aaf780723995",
    }


def test_what_is_written_today_has_the_documented_version(tmp_path):
    authority = Authority.create(tmp_path / "authority")
    authority.enroll("a", tmp_path / "a", START, 0.1, 300)
    authority.revoke("a", tmp_path / "list", START)
    files = {path.name: path for path in tmp_path.rglob("*") if path.is_file()}
    with closing(sqlite3.connect(files.pop("records.sqlite"))) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
    assert cbor2.loads(files.pop("revoked").read_bytes())[1] == 2
    assert len(files) >= 5 and {cbor2.loads(path.read_bytes())[1] for path in files.values()} == {1}

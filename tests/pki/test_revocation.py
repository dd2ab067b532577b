from dataclasses import replace

import pytest

from obud.authority.issuer import Authority
from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.pki.revocation import RevocationList
from tests.support.air import START
from tests.support.service import issued_to


@pytest.fixture
def authority(tmp_path):
    authority = Authority.create(tmp_path / "ca", START)
    for name in "abc":
        authority.enroll(name, tmp_path / name, START, 1, 300)
    return authority


def test_each_list_holds_all_the_revoked_but_none_of_their_past(authority, tmp_path):
    authority.revoke("a", tmp_path / "crl", START)
    authority.time.trust(START + 1000 * SECOND)
    authority.revoke("b", tmp_path / "crl", START + 1000 * SECOND)
    found = RevocationList.read(tmp_path / "crl", authority.public_key)
    expected = {each for name in "ab" for each, _, _ in issued_to(authority, name)[3:]}
    assert (found.serial, set(found.pseudonyms())) == (2, expected)
    with pytest.raises(ObudError, match="revoked"):
        authority.enroll("a", tmp_path / "again", START, 1, 300)


def test_an_edited_list_is_refused(authority, tmp_path):
    genuine = authority.revoke("a", tmp_path / "crl", START)
    for edited in (replace(genuine, serial=9), replace(genuine, listed=genuine.listed[16:])):
        edited.write(tmp_path / "crl")
        with pytest.raises(ObudError, match="signature is wrong"):
            RevocationList.read(tmp_path / "crl", authority.public_key)


def test_a_mistake_changes_nothing(authority, tmp_path):
    with pytest.raises(ObudError, match="was kept"):
        authority.revoke("a", authority.folder / "authority.key", START)
    with pytest.raises(ObudError, match="no vehicle is named"):
        authority.revoke("typo", tmp_path / "crl", START)
    assert Authority(authority.folder).lists.last().serial == 0
    assert authority.records.get("a").state == "active"

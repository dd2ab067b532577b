import shutil
from itertools import pairwise

import pytest

from obud.authority.issuer import Authority
from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.pki.credentials import Credentials
from tests.support.air import START


@pytest.fixture
def authority(tmp_path):
    return Authority.create(tmp_path / "ca", START)


def periods(credentials):
    return [(c.certificate.not_before, c.certificate.not_after) for c in credentials.pseudonyms]


def test_lifetimes_are_aligned_across_vehicles_and_do_not_overlap(authority, tmp_path):
    a = authority.enroll("a", tmp_path / "a", START + 10 * SECOND, 1, 300)
    b = authority.enroll("b", tmp_path / "b", START + 200 * SECOND, 1, 300)
    assert periods(a) == periods(b) and len(periods(a)) == 13
    assert all(first[1] == second[0] for first, second in pairwise(periods(a)))
    assert len({c.certificate.public_key for c in a.pseudonyms + b.pseudonyms}) == 26
    assert Credentials.load(tmp_path / "a") == a
    assert a.at(START - 1) is None and a.at(a.not_after) is None
    assert a.at(START + 300 * SECOND) is a.pseudonyms[1]


def test_enrolling_again_gives_no_second_identity(authority, tmp_path):
    first = authority.enroll("a", tmp_path / "a", START, 1, 300)
    authority.time.trust(START + 600 * SECOND)
    renewed = authority.enroll("a", tmp_path / "a", START + 600 * SECOND, 2, 300, renew=True)
    assert renewed.pseudonyms[:10] == first.pseudonyms[2:]
    assert authority.resolve(first.pseudonyms[0].certificate.pseudonym.hex()) == "a"
    with pytest.raises(ObudError, match="--lifetime 300"):
        authority.enroll("a", tmp_path / "other", START, 1, 60)


def test_no_key_is_overwritten_by_accident(authority, tmp_path):
    held = authority.enroll("a", tmp_path / "a", START, 1, 300)
    with pytest.raises(ObudError, match="--renew"):
        authority.enroll("a", tmp_path / "a", START, 2, 300)
    with pytest.raises(ObudError, match="another vehicle"):
        authority.enroll("b", tmp_path / "a", START, 1, 300, renew=True)
    with pytest.raises(ObudError, match="already holds"):
        Authority.create(authority.folder)
    assert Credentials.load(tmp_path / "a") == held and list(authority.records.names()) == ["a"]
    assert Authority(authority.folder).public_key == authority.public_key
    for private in ("ca/authority.key", "ca/records.sqlite", "a/pseudonyms.key", "a", "ca"):
        assert (tmp_path / private).stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("name", ["", "../x", "a/b", ".hidden", "a\n", "x" * 65])
def test_a_name_cannot_be_a_path(authority, tmp_path, name):
    with pytest.raises(ObudError, match="not a vehicle name"):
        authority.enroll(name, tmp_path / "out", START, 1, 300)


def test_credentials_mixed_from_two_authorities_are_refused(authority, tmp_path):
    authority.enroll("a", tmp_path / "a", START, 1, 300)
    shutil.copy(Authority.create(tmp_path / "other").folder / "authority.pub", tmp_path / "a")
    with pytest.raises(ObudError, match="another authority"):
        Credentials.load(tmp_path / "a")


def test_enrolling_is_bounded_and_never_into_an_authoritys_folder(authority, tmp_path):
    with pytest.raises(ObudError, match="20001 pseudonyms"):
        authority.enroll("a", tmp_path / "a", START, 20_001, 3600)
    with pytest.raises(ObudError, match="private key"):
        authority.enroll("a", authority.folder, START, 1, 300)
    assert authority.records.names() == []

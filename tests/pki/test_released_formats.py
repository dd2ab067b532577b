"""Files as releases wrote them. The keys in them guard nothing. Never regenerate them."""

import shutil
from contextlib import closing
from pathlib import Path

from obud.daemon.settings import sources
from obud.pki.authority import Authority
from obud.pki.credentials import Credentials
from obud.pki.describe import describe
from obud.pki.evidence import Evidence
from obud.pki.ledger import Ledger
from obud.pki.revocation import RevocationList
from obud.protocol.constants import SECOND
from tests.support.air import START


def test_version_1_opens_whole(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "released/1", tmp_path / "1")
    authority, good = Authority(folder / "authority"), Credentials.load(folder / "good")
    pseudonym = good.at(START).certificate.pseudonym
    assert (authority.resolve(pseudonym.hex()), len(good.pseudonyms)) == ("good", 2)
    assert authority.enroll("good", tmp_path / "again", START, 0.1, 300) == good
    liar = Evidence.read(folder / "lie.evidence").liar(good.authority, "")
    assert liar in RevocationList.read(folder / "revoked.crl", good.authority).pseudonyms()
    assert authority.revoked() == (1, ["liar"])
    with closing(Ledger(folder / "good", START)) as ledger:
        assert ledger.last_used(pseudonym) == START + SECOND
    assert sources.load({}, {}, folder / "obud.toml").gpsd == ("127.0.0.1", 2947)
    for path in folder.rglob("*"):
        if path.is_file() and path.name not in ("slots", "slots.live", "obud.toml"):
            assert describe(path, START)[0][0] == "kind"

import pytest
from nacl.signing import SigningKey

from obud.pki.evidence import Evidence
from obud.pki.store import StoreError
from tests.support.air import PUBLIC_KEY, Car, masquerade, with_altered_mac
from tests.support.odd_signatures import ODDITIES, oddly_signed


def test_evidence_survives_its_file(tmp_path):
    liar, forgery = Car("liar"), masquerade(Car("victim").beacon(0))
    Evidence(liar.beacon(1, [forgery]), forgery).write(tmp_path / "e")
    assert Evidence.read(tmp_path / "e").liar(PUBLIC_KEY, "e") == liar.certificate.pseudonym


def test_an_honest_vehicle_cannot_be_framed():
    genuine = Car("other").beacon(0)
    honest, forgery = Car("honest").beacon(1, [genuine]), masquerade(genuine)
    foreigner = Car("honest", authority=SigningKey(bytes(32)))
    for accused, named, flaw in [
        (honest, genuine, "is genuine"),
        (honest, with_altered_mac(genuine), "is genuine"),
        (honest, forgery, "no hint"),
        (masquerade(honest, hints=[forgery.digest]), forgery, "did not sign"),
        (foreigner.beacon(1, [forgery]), forgery, "no certificate"),
    ]:
        with pytest.raises(StoreError, match=flaw):
            Evidence(accused, named).liar(PUBLIC_KEY, "e")


@pytest.mark.parametrize("oddity", ODDITIES)
def test_a_hint_for_what_another_ed25519_accepts_is_no_evidence(oddity):
    odd = oddly_signed("insider", 0, oddity)
    with pytest.raises(StoreError, match="some implementations"):
        Evidence(Car("honest").beacon(1, [odd]), odd).liar(PUBLIC_KEY, "e")

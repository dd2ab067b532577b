"""What a daemon keeps refusing after a later list has left it off."""

from obud.daemon.monitoring.health import Health
from obud.daemon.storage import revocations
from obud.pki.revocation import RevocationList
from obud.settings.table import Settings
from tests.support.air import AUTHORITY, PUBLIC_KEY, START, Car, Listener


def test_only_the_newest_pseudonyms_that_were_left_off_stay_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(revocations, "MAX_LEFT_OFF", 3)
    settings, cars = Settings(credentials=tmp_path, crl=tmp_path / "list"), [*map(Car, range(8))]
    for serial, car in enumerate(cars):
        listed = RevocationList.issue(AUTHORITY, serial, [car.certificate.pseudonym], START)
        listed.write(settings.crl)
        me = Listener()
        revocations.Revocations(settings, PUBLIC_KEY, Health(quiet=True), me.receiver)
    me.meet(*cars)
    assert [me.route(car.beacon(0)) for car in map(Car, range(8))] == ["signature"] * 4 + [None] * 4

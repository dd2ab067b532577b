"""From a lie on the air to a revoked vehicle, with real processes."""

from obud.authority.issuer import Authority
from obud.base import clock
from tests.support.live import Recorder, assert_refused, await_log, obud, status, until
from tests.support.senders import start_liar


def test_a_liar_is_caught_proven_and_revoked(fleet):
    crl = fleet.folder / "crl"
    # Silent, or its phase might make it the liar's one victim, and it checks nothing in its name.
    me = fleet.vehicle("me", "--crl", crl, "--loss", 0.3, "--beacon-hz", 0)
    seen = Recorder(me)
    for name in "abcd":
        fleet.vehicle(name)
    start_liar(fleet, "false-hint")
    [evidence] = until(lambda: list(fleet.enroll("me").glob("evidence/*.evidence")), 50)
    [verdict] = until(lambda: seen.of("distrusted"))

    by_anyone = obud("pki", "evidence", fleet.enroll("a"), evidence)
    assert verdict["pseudonym"] in by_anyone.stdout and "vehicle:" not in by_anyone.stdout
    assert verdict["pseudonym"] in obud("pki", "show", evidence).stdout
    assert (
        "vehicle: liar"
        in obud("pki", "evidence", fleet.authority.folder, evidence, "--revoke", crl).stdout
    )
    until(lambda: status(me)["dropped"]["revoked"] > 3 and status(me)["neighbors"] == 4)
    assert len(seen.of("distrusted")) == 1


def test_a_fake_signer_is_distrusted(fleet):
    seen = Recorder(fleet.vehicle("me"))
    start_liar(fleet, "fake-signature")
    assert until(lambda: seen.of("distrusted"))[0]["lie"] == "fake-signature"


def test_a_damaged_foreign_or_older_list_is_refused_even_across_a_restart(fleet):
    crl, other = fleet.folder / "crl", Authority.create(fleet.folder / "other")
    other.enroll("x", fleet.folder / "x", clock.now(), 1, 300)
    other.revoke("x", fleet.folder / "foreign", clock.now())
    for name in ("old", "bad"):
        fleet.enroll(name)
        fleet.authority.revoke(name, fleet.folder / f"{name}.crl", clock.now())
    older, newest = ((fleet.folder / f"{name}.crl").read_bytes() for name in ("old", "bad"))
    crl.write_bytes(newest[:-3])
    assert_refused(obud("run", "--credentials", fleet.enroll("me"), "--crl", crl), 1, "damaged")

    crl.write_bytes(newest)
    me, _ = fleet.vehicle("me", "--crl", crl), fleet.vehicle("bad")
    until(lambda: status(me)["dropped"]["revoked"])
    foreign = (fleet.folder / "foreign").read_bytes()
    refused = [(newest[:-3], "damaged"), (foreign, "another authority"), (older, "older")]
    for times, (data, cause) in enumerate(refused, 1):
        crl.write_bytes(data)
        until(lambda cause=cause: cause in status(me)["problems"].get("revocation_list", ""))
        await_log(me, "keeping list 2", times)
    me.process.terminate()
    me.process.wait()
    me = fleet.vehicle("me", "--crl", crl)
    until(lambda: status(me)["dropped"]["revoked"] > 3)
    assert sum(status(me)["accepted"].values()) == 0
    crl.write_bytes(newest)
    until(lambda: "revocation_list" not in status(me)["problems"])
    assert status(me)["problems"] == {}


def test_a_sealed_lie_is_retracted_and_its_sender_distrusted(fleet):
    seen = Recorder(fleet.vehicle("me", "--verify-ms", 60))
    start_liar(fleet, "sealed-lie")
    assert until(lambda: seen.of("distrusted"), 40)[0]["lie"] == "fake-signature"
    lies = {event["digest"] for event in seen.of("beacon") if event["payload"]}
    until(lambda: lies <= {event["digest"] for event in seen.of("retracted")})
    assert seen.of("retracted")

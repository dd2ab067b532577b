from nacl.bindings import crypto_core_ed25519_is_valid_point

from obud.lab.attacks.base import wrong_signature
from obud.linux import links
from obud.linux.batches import drain
from obud.multicast import sockets
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from tests.support.air import forger
from tests.support.live import obud, status, until


def test_a_wrong_signature_is_well_formed():
    signature = wrong_signature(forger().rng)
    assert crypto_core_ed25519_is_valid_point(signature[:32])
    assert int.from_bytes(signature[32:], "little") < 2**252


def test_the_flood_sends_fresh_distinct_forgeries_and_stops_by_itself(fleet):
    with sockets.open_receiver(fleet.channel, links.require_link("lo")) as ear:
        flags = ("--rate", 100, "--seconds", 1, "--credentials", fleet.authority.folder)
        result = obud("flood", "--port", fleet.channel.port, *flags)
        heard = [(Beacon(raw), arrival) for raw, arrival, _ in drain(ear, batches=32)]
    assert result.stdout.startswith(f"sent {len(heard)} datagrams") and 50 <= len(heard) <= 100
    assert len({beacon.certificate for beacon, _ in heard}) == len(heard)
    for beacon, arrival in heard:
        assert 0 <= arrival - beacon.time < 1_000_000
        assert beacon.issuer == crypto.issuer_of(fleet.authority.public_key)
        assert not beacon.certified_by(fleet.authority.public_key)


def test_the_flood_learns_the_issuer_by_listening(fleet):
    vehicle = fleet.vehicle("a")
    fleet.on_air("flood", "flood", "--seconds", 30)
    assert until(lambda: status(vehicle)["dropped"]["bad_certificate"] > 20)

"""A fleet's life with real processes: joining, renewal, eviction, crashes and a restore."""

import json
import shutil
import ssl
import time
import urllib.request
from itertools import pairwise
from random import Random

import pytest
from nacl.signing import SigningKey

from obud import __version__
from obud.base import clock
from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.fleet import joining
from obud.fleet.session import Session
from obud.pki.credentials import Credentials
from obud.protocol.wire import crypto
from tests.support.live import (
    assert_refused,
    await_log,
    free_port,
    obud,
    scrape,
    status,
    total,
    until,
)
from tests.support.service import Office, issued_to, listed, relay, report, table


def pseudonyms(folder):
    return {each.certificate.pseudonym for each in Credentials.load(folder).pseudonyms}


def test_a_liar_is_evicted_with_no_hands(fleet):
    office, port = Office(fleet), free_port()
    for name in ("a", "b", "liar"):
        office.join(name)
    cars = [fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}")]
    cars.append(
        fleet.vehicle("b", "--policy", "verify-all")
    )  # It follows no hint, so finds nothing.
    for name in "ab":
        fleet.spawn(f"sync-{name}", "sync", "--credentials", fleet.folder / name, "--every", 0.5)
    before = until(lambda: (now := status(cars[0]))["neighbors"] and now)
    assert (before["health"], before["list_serial"], before["version"]) == ("ok", 0, __version__)
    fleet.on_air(
        "liar", "flood", "--attack", "false-stranger", "--credentials", fleet.enroll("liar")
    )
    until(lambda: all(status(car)["dropped"]["revoked"] > 3 for car in cars), 60)
    now = until(lambda: (now := status(cars[0]))["evidence_waiting"] == 0 and now)
    assert (now["list_serial"], now["evidence_found"], now["health"]) == (1, 1, "ok")
    assert 0 <= total(scrape(port), "obud_list_age_seconds") < 120
    rows = until(lambda: (rows := table(fleet))["b"]["list_serial"] == 1 and rows)
    assert rows["liar"]["revoked"] and rows["liar"]["evidence"] == 1 and not rows["a"]["revoked"]
    assert rows["a"]["credentials_until"] == now["credentials_until"]
    assert rows["a"]["version"] == __version__ and time.time() - rows["a"]["last_contact"] < 60
    context = ssl._create_unverified_context()
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    )
    assert b'obud_vehicle_revoked{vehicle="liar"} 1' in opener.open(f"{office.url}/metrics").read()
    assert "revoked" in obud("pki", "fleet", fleet.authority.folder).stdout


def test_a_false_report_harms_nobody_and_a_true_one_can_wait_for_a_person(fleet):
    office = Office(fleet, "--no-auto-revoke")
    for name in ("a", "honest", "liar"):
        office.join(name)
    false, true = report(fleet, "a", "honest", honestly=True), report(fleet, "a", "liar")
    (false.parent / "junk.evidence").write_bytes(bytes(100_000))
    news = office.sync("a")
    assert sum("not taken" in line for line in news) == 2 and not list(
        true.parent.glob("*.evidence")
    )
    assert (true.parent / "sent" / true.name).exists()
    rows = table(fleet)
    assert [(rows[n]["evidence"], rows[n]["revoked"]) for n in ("honest", "liar")] == [
        (0, 0),
        (1, 0),
    ]


@pytest.mark.slow
def test_a_revoked_vehicle_gets_nothing_more_and_can_join_again_under_new_keys(fleet):
    office = Office(fleet)
    old, unused = pseudonyms(office.join("stolen")), office.token("stolen")
    office.join("a")
    report(fleet, "a", "stolen")
    thief = shutil.copytree(fleet.folder / "stolen", fleet.folder / "thief")
    assert obud("pki", "revoke", fleet.authority.folder, "stolen").returncode == 0
    office.kill()
    office.start("--hours", 5)
    assert_refused(obud("sync", "--credentials", thief, "--once"), 1, "revoked")
    assert_refused(obud("join", office.url, unused, "--out", fleet.folder / "x"), 1, "expired")
    with (
        office.connection("thief", under="stolen") as service,
        pytest.raises(ObudError, match="revoked"),
    ):
        service.ask("pseudonyms", b"\x80")
    assert pseudonyms(thief) == old
    until(lambda car=fleet.vehicle("thief"): "revoked" in status(car)["problems"])  # noqa: B008

    new = pseudonyms(office.join("stolen"))
    assert Credentials.load(fleet.folder / "stolen").at(clock.now()) and not new & old
    office.sync("a")  # It hands in the old lie, which must not count against the new keys.
    assert obud("pki", "list", fleet.authority.folder).returncode == 0
    office.sync("a")
    assert listed(fleet, "a") == old and not table(fleet)["stolen"]["revoked"]
    assert_refused(obud("sync", "--credentials", thief, "--once"), 1, "new token")
    both = [each.hex() for each in (min(old), bytes(16), min(new))]
    resolved = obud("pki", "resolve", fleet.authority.folder, "-", input="\n".join(both))
    assert (resolved.stdout.split(), resolved.returncode) == (["stolen", "?", "stolen"], 1)


@pytest.mark.slow
def test_nothing_that_the_authority_holds_or_hears_lets_it_sign_as_a_vehicle(fleet, monkeypatch):
    office, traffic, exchange = Office(fleet), [], Session.exchange

    def overheard(self, method, request, body=b"", headers=None):
        answer = exchange(self, method, request, body, headers)
        signature = (headers or {}).get("Obud-Signature", "")
        traffic.extend([body or b"", bytes.fromhex(signature), answer])
        return answer

    monkeypatch.setattr(Session, "exchange", overheard)
    held, me = Credentials.load(office.join("a")), office.membership("a")
    desk = fleet.enroll("desk")
    files = [path.read_bytes() for path in fleet.authority.folder.rglob("*") if path.is_file()]

    def can_sign_as(credential, name):
        """With any 32 bytes as a key, as a vehicle's secret, or as the authority's own."""
        terms = credential.certificate
        start_s, end_s = terms.not_before // SECOND, terms.not_after // SECOND
        for data in (*traffic, *files):
            for secret in (data[at : at + 32] for at in range(len(data) - 31)):
                derived = crypto.derive(
                    secret, b"vehicle", 32, f"{start_s} {end_s} {name}".encode()
                )
                for seed in (secret, derived, me._replace(secret=secret).seed(start_s, end_s)):
                    if bytes(SigningKey(seed).verify_key) in (terms.public_key, member_key):
                        return True
        return False

    member_key = bytes(me.key.verify_key)
    assert can_sign_as(Credentials.load(desk).pseudonyms[0], "desk")  # So the search can succeed.
    assert not can_sign_as(held.pseudonyms[0], "a")
    assert not any(each.seed in data for each in held.pseudonyms for data in (*traffic, *files))
    assert any(held.pseudonyms[0].certificate.public_key in data for data in traffic)


@pytest.mark.slow
def test_kills_and_a_broken_link_lose_nothing_and_give_no_second_pseudonym(fleet):
    office, rng = Office(fleet, "--lifetime", 1, "--hours", 0.02), Random(1)
    folder, seen, token = fleet.folder / "a", set(), office.token("a")
    with relay(office.port, lambda: rng.choice([rng.randrange(9000)] * 3 + [1 << 60])) as url:
        for _ in range(100):
            try:
                joining.join(url, token, folder, print)
                break
            except ObudError as error:
                assert "cannot reach" in str(error)
        until(lambda: obud("sync", "--credentials", folder, "--once").returncode == 0, 60)
        for round_ in range(8):
            if round_ == 4:
                office.join("liar")
                report(fleet, "a", "liar")
            sync = fleet.spawn("sync", "sync", "--credentials", folder, "--every", 0.1)
            await_log(sync, "syncing", round_ + 1)
            office.kill()
            office.start("--hours", 0.02 + (round_ + 1) * 0.02)  # So that each round has work.
            time.sleep(rng.uniform(0, 0.25))
            first, second = rng.sample([office.kill, sync.process.kill], 2)
            first()
            time.sleep(rng.uniform(0, 0.05))
            second()
            sync.process.wait()
            seen |= pseudonyms(folder)
            office.start()
    office.kill()
    office.start("--hours", 0.2)
    assert obud("sync", "--credentials", folder, "--once", "--url", office.url).returncode == 0
    issued, held = issued_to(fleet.authority, "a"), Credentials.load(folder)
    assert seen | pseudonyms(folder) <= {each for each, _, _ in issued}
    assert all(a[2] <= b[1] for a, b in pairwise(sorted(issued, key=lambda row: row[1])))
    coming = {each for each, start_s, _ in issued if start_s * SECOND > clock.now()}
    assert coming <= pseudonyms(folder) and held.not_after > clock.now() + 600 * SECOND
    assert table(fleet)["liar"]["revoked"] and pseudonyms(fleet.folder / "liar") & listed(
        fleet, "a"
    )


@pytest.mark.slow
def test_sync_says_when_it_is_offline_and_catches_up(fleet):
    office = Office(fleet, "--lifetime", 1, "--hours", 0.001)
    folder, car = office.join("a"), fleet.vehicle("a")
    office.kill()
    assert_refused(obud("sync", "--credentials", folder, "--once"), 1, "cannot reach")
    sync = fleet.spawn("sync", "sync", "--credentials", folder, "--every", 0.3)
    await_log(sync, "cannot reach the authority")
    until(lambda: "credentials" in status(car)["problems"])
    office.start("--hours", 0.01)
    await_log(sync, "in touch")
    first = until(lambda: (now := status(car))["health"] == "ok" and now)["credentials_until"]
    until(lambda: status(car)["credentials_until"] > first)


def test_a_restored_authority_takes_back_what_it_forgot(fleet):
    office, folder = Office(fleet), fleet.authority.folder
    for name in ("a", "stolen", "x", "y"):
        office.join(name)
    backup = shutil.copytree(folder, fleet.folder / "backup")
    office.kill()
    office.start("--hours", 4)
    for name in ("a", "stolen"):
        office.sync(name)
    held, stolen = pseudonyms(fleet.folder / "a"), pseudonyms(fleet.folder / "stolen")
    obud("pki", "revoke", folder, "stolen")
    office.sync("a")
    office.kill()
    shutil.rmtree(folder)
    shutil.copytree(backup, folder)
    for name in "xy":  # So its serial is now ahead of the lost list's.
        obud("pki", "revoke", folder, name)
    office.start("--hours", 4)
    office.sync("a")
    await_log(office.process, "revoked again: stolen")
    assert stolen < listed(fleet, "a") and table(fleet)["stolen"]["revoked"]
    assert "recovered" in obud("pki", "fleet", folder).stdout
    assert (
        held <= pseudonyms(fleet.folder / "a") == {p for p, _, _ in issued_to(fleet.authority, "a")}
    )


@pytest.mark.slow
def test_without_the_service_a_restore_lets_nobody_back_in_unnoticed(fleet):
    folder, crl = fleet.authority.folder, fleet.folder / "list.crl"
    for name in ("me", "stolen", "x", "y"):
        fleet.enroll(name)
    backup = shutil.copytree(folder, fleet.folder / "backup")
    obud("pki", "revoke", folder, "stolen", "--out", crl)
    lost = shutil.copy(crl, fleet.folder / "lost.crl")
    me, _ = fleet.vehicle("me", "--crl", crl), fleet.vehicle("stolen")
    until(lambda: status(me)["dropped"]["revoked"])
    shutil.rmtree(folder)
    shutil.copytree(backup, folder)
    for name in "xy":
        obud("pki", "revoke", folder, name)
    shutil.copy(folder / "revoked.crl", crl)
    for _ in range(2):  # Across a restart too.
        until(lambda me=me: "forgotten_revocation" in status(me)["problems"])
        assert sum(status(me)["accepted"].values()) == 0
        me.process.terminate()
        me.process.wait()
        me = fleet.vehicle("me", "--crl", crl)
    assert "revoked again: stolen" in obud("pki", "list", folder, "--out", lost).stderr
    shutil.copy(lost, crl)
    until(lambda: (now := status(me))["list_serial"] == 3 and now["health"] == "ok")


def test_health_warns_days_ahead_of_an_old_list_and_the_credentials_end(fleet):
    day, now, crl = 86_400 * SECOND, clock.now(), fleet.folder / "list.crl"
    fleet.authority.enroll("a", fleet.folder / "a", now - 5 * day, 7.5 * 24, 3600)
    fleet.authority.revoke(None, crl, now - 4 * day)
    car = fleet.vehicle("a", "--crl", crl)
    until(lambda: status(car)["problems"].keys() == {"old_list", "credentials_ending"})
    checked = obud("check", "--credentials", fleet.folder / "a", "--crl", crl, "--seconds", 0)
    assert "run out soon" in checked.stdout and "later revocations" in checked.stdout
    fleet.authority.enroll("a", fleet.folder / "a", now, 7 * 24, 3600, renew=True)
    fleet.authority.revoke(None, crl, now - 2 * day)
    until(lambda: status(car)["health"] == "ok")


@pytest.mark.slow
def test_the_benchmark_of_a_long_history_runs():
    [run] = json.loads(obud("bench", "--fleet", 3, "--days", 9, "--seconds", 2, "--json").stdout)[
        "runs"
    ]
    assert run["pseudonyms"] == (8 * 15 + 3) * 288 and run["succeeded_share"] == 1


@pytest.mark.slow
def test_the_benchmark_runs():
    [run] = json.loads(obud("bench", "--fleet", 3, "--json").stdout)["runs"]
    # A day touches 289 periods, unless it begins just as one does.
    assert 3 * 288 <= run["pseudonyms"] <= 3 * 289 and run["service_cpu_ratio"] > 1


def test_a_damaged_crl_hides_no_list_from_sync_and_an_expired_pseudonym_is_not_forgotten(fleet):
    authority, crl, synced = (
        fleet.authority,
        fleet.folder / "crl",
        fleet.enroll("me") / "revoked.crl",
    )
    authority.enroll("stolen", fleet.folder / "stolen", clock.now(), 0.01, 1)
    authority.revoke(None, synced, clock.now())
    crl.write_bytes(b"junk")
    me, _ = fleet.vehicle("me", "--crl", crl), fleet.vehicle("stolen")
    until(lambda: status(me)["neighbors"])
    first = set(authority.revoke("stolen", synced, clock.now()).pseudonyms())
    until(lambda: status(me)["dropped"]["revoked"])
    assert str(crl) in status(me)["problems"]["revocation_list"]
    crl.unlink()
    heard = Credentials.load(fleet.folder / "stolen").at(clock.now()).certificate.pseudonym
    assert heard in first
    until(
        lambda: heard not in authority.revoke(None, None, clock.now()).pseudonyms() or time.sleep(1)
    )
    serial = authority.revoke(None, synced, clock.now()).serial
    sent = until(lambda: (now := status(me))["list_serial"] == serial and now)["sent"]
    assert until(lambda: (now := status(me))["sent"] > sent + 15 and now)["problems"] == {}


def test_a_gap_ends_the_credentials(fleet):
    day, folder = 86_400 * SECOND, fleet.folder / "a"
    fleet.authority.enroll("a", folder, clock.now() - 5 * day, 6 * 24, 3600)
    end = Credentials.load(folder).not_after
    fleet.authority.enroll("a", fleet.folder / "later", end + 30 * day, 24, 3600)
    both = [
        *Credentials.load(folder).pseudonyms,
        *Credentials.load(fleet.folder / "later").pseudonyms,
    ]
    (held := Credentials("a", fleet.authority.public_key, both)).save(folder, replace=True)
    now = until(lambda car=fleet.vehicle("a"): (now := status(car))["problems"] and now)  # noqa: B008
    assert now["credentials_until"] * SECOND == end and "credentials_ending" in now["problems"]
    assert (held.until(end + day), held.next_start(end + day)) == (end, end + 30 * day)
    assert held.until(end + 30 * day) == held.not_after

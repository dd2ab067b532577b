"""Proxies, portals, slow links and links that break."""

import socket
import ssl
import threading
from contextlib import contextmanager, suppress

import cbor2
import pytest

from obud.authority.service import tls
from obud.base import clock
from obud.base.errors import ObudError, SettingsError
from obud.fleet import joining, staying
from obud.fleet.uplink import proxy_for
from obud.pki.credentials import Credentials
from obud.pki.messages import Refusal
from obud.pki.revocation import RevocationList
from tests.link_costs import MONTH_S, linked
from tests.support.live import assert_refused, await_log, free_port, obud, tool, until
from tests.support.service import Office, relay

CALL = cbor2.dumps([["x", 0, 0, b""], bytes(16), bytes(16), 1])


@pytest.fixture
def office(fleet):
    return Office(fleet)


def serial_of(fleet, name):
    return RevocationList.read(
        fleet.folder / name / "revoked.crl", fleet.authority.public_key
    ).serial


@contextmanager
def in_the_middle(port, answer=None):
    """It ends TLS, and passes the rest on or answers itself. Yields its URL and all it saw."""
    context, seen = tls.new_identity()[0], []
    context.sni_callback = lambda _, name, __: seen.append(name)

    def carry(listener):
        with suppress(OSError), context.wrap_socket(listener.accept()[0], server_side=True) as near:
            plain = socket.create_connection(("127.0.0.1", port))
            with ssl._create_unverified_context().wrap_socket(plain) as far:
                while asked := near.recv(9999):
                    seen.append(asked)
                    far.sendall(asked)
                    near.sendall(answer or far.recv(9999))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=carry, args=(listener,), daemon=True).start()
        yield f"https://localhost:{listener.getsockname()[1]}", seen


@pytest.mark.parametrize("answer", [None, b"HTTP/1.1 302 Log in\r\nContent-Length: 0\r\n\r\n"])
def test_whoever_ends_tls_in_between_learns_nothing_and_is_named(office, fleet, answer):
    with in_the_middle(office.port, answer) as (url, seen):
        with pytest.raises(ObudError, match=r"wrong server.*proxy or a login portal"):
            joining.join(url, office.token("a"), fleet.folder / "a", print)
        name, request = seen
    assert name == "localhost" and request.startswith(b"GET /v1/challenge ")


@pytest.mark.parametrize(
    ("variables", "proxy"),
    [
        ({"HTTPS_PROXY": "http://p:1/"}, "p:1"),
        ({"https_proxy": " p:1"}, "p:1"),
        ({"HTTPS_PROXY": "", "HTTP_PROXY": "p:1"}, None),
        ({"HTTPS_PROXY": "p:1", "NO_PROXY": "x, .test"}, None),
        ({"HTTPS_PROXY": "p:1", "no_proxy": "ca.test:8443"}, None),
        ({"HTTPS_PROXY": "p:1", "NO_PROXY": "other.test"}, "p:1"),
    ],
)
def test_the_usual_variables_choose_the_proxy(no_proxy, monkeypatch, variables, proxy):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert getattr(proxy_for(("ca.test", 8443)), "netloc", None) == proxy
    assert proxy_for("/a/socket") is None


@pytest.mark.parametrize("text", ["socks5://me:secret@p:1", "http://me:secret@p:port", "http://"])
def test_another_kind_of_proxy_is_refused_without_its_password(no_proxy, monkeypatch, text):
    monkeypatch.setenv("HTTPS_PROXY", text)
    with pytest.raises(SettingsError, match="no HTTP proxy") as caught:
        proxy_for(("ca.test", 8443))
    assert "secret" not in str(caught.value)


def test_only_a_vehicle_that_has_called_may_wait_and_a_revocation_ends_the_wait(office, fleet):
    office.join("a")
    fleet.enroll("stolen")
    with office.connection("a") as service:
        service.can_wait()
        with pytest.raises(Refusal, match="may wait"):
            service.wait(1, bool)
        service.close()
        service.ask("call", CALL)
        assert not service.wait(1, bool)
        fleet.authority.revoke("stolen", None, clock.now())
        assert service.wait(60, bool)


@pytest.mark.slow
def test_a_car_joins_renews_and_hears_of_a_revocation_through_a_real_proxy(
    office, fleet, monkeypatch
):
    port, config = free_port(), fleet.folder / "tinyproxy.conf"
    config.write_text(
        f"Port {port}\nListen 127.0.0.1\nConnectPort {office.port}\nBasicAuth me a.b\n"
    )
    proxy = fleet.start("proxy", tool("tinyproxy"), "-d", "-c", config)
    until(lambda: "Accepting connections" in proxy.log.read_text())
    join = ("join", office.url, office.token("a"), "--out", folder := fleet.folder / "a")
    for text, words in [(f"127.0.0.1:{port}", "407"), ("me:secret@127.0.0.1:1", "refused")]:
        assert_refused(result := obud(*join, env={"HTTPS_PROXY": text}), 1, "the proxy", words)
        assert "secret" not in result.stderr
    monkeypatch.setenv("HTTPS_PROXY", f"http://me:a%2Eb@127.0.0.1:{port}")
    assert_refused(obud("join", "https://127.0.0.1:1", *join[2:]), 1, "403", "NO_PROXY")
    assert obud(*join).returncode == 0
    end = Credentials.load(folder).not_after
    office.kill()
    office.start("--hours", 4)
    office.keep_syncing("a")
    until(lambda: Credentials.load(folder).not_after > end)
    fleet.enroll("stolen")
    fleet.authority.revoke("stolen", None, clock.now())
    until(lambda: serial_of(fleet, "a") == 1)
    assert proxy.log.read_text().count("Established connection") == 3


@pytest.mark.slow
def test_a_car_joins_and_renews_at_16_kbit_s(fleet):
    with linked(fleet) as link:
        link.serve(hours=10)
        link.slow_down("16kbit")
        assert link.start_joining().wait() == 0 and link.hours_held() > 9.9
        link.serve(hours=14)
        link.sync_once()
        assert link.hours_held() > 13.9


@pytest.mark.slow
def test_waits_lists_and_renewals_add_up_to_less_than_60_mb_a_month(fleet):
    """The bytes of each are counted, so the machine's speed plays no part."""
    with linked(fleet) as link:
        for number in range(5):
            link.revoke_new(f"stolen-{number}")
        link.serve(hours=168)
        assert link.start_joining().wait() == 0
        link.serve(hours=168 + 30)
        counts = [link.bytes()]
        link.sync_once()
        counts.append(link.bytes())
        found = fleet.authority.revoke(None, None, clock.now())
        link.sync_once()  # With a handshake, which a car that stays connected does not need.
        counts.append(link.bytes())
        link.keep_syncing()
        until(link.is_quiet, 30)
        quiet = link.bytes()
        until(lambda: link.bytes() > quiet + 300, 60)
        until(link.is_quiet, 30)
        renewal, hourly, wait = counts[1] - counts[0], counts[2] - counts[1], link.bytes() - quiet
        assert link.has(found) and renewal > 50_000
        assert 30 * renewal + 720 * hourly + MONTH_S / staying.WAIT_S * wait < 60e6


@pytest.mark.slow
def test_sync_outlasts_cut_links_and_acts_on_its_folder_without_waiting(office, fleet):
    folder = office.join("a")
    with relay(office.port, lambda: 12_000) as url:
        sync = office.keep_syncing("a", "--url", url, "--every", 0.3)
        for serial in range(1, 9):
            fleet.authority.revoke(None, None, clock.now())
            until(lambda serial=serial: serial_of(fleet, "a") == serial)
        (folder / "pseudonyms.key").unlink()
        await_log(sync, "got ")
        fleet.authority.revoke("a", None, clock.now())
        await_log(sync, "is revoked")
        office.join("a")
        await_log(sync, "in touch")
    assert office.problems() == set()

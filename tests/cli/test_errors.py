"""Each mistake gives one line that names the cause."""

import socket

import pytest

from tests.support.live import assert_refused, obud


@pytest.fixture
def run(fleet):
    base = ("run", "--credentials", fleet.enroll("a"), "--port", fleet.channel.port)
    return lambda *flags: obud(*base, "--metrics", "off", *flags, timeout=20)


def test_wrong_settings(run):
    assert_refused(obud("run"), 2, "--credentials")
    assert_refused(run("--hints", "many"), 2, "--hints", "whole number")
    assert_refused(run("--polcy", "paper"), 2, "--policy")
    assert_refused(run("--interface", "nope0"), 2, "nope0", "lo")
    assert_refused(run("--config", "/no/such.toml"), 2, "/no/such.toml")


def test_missing_and_damaged_credentials(run, fleet):
    assert_refused(run("--credentials", "/no/\x1b[2J\nwhere"), 1, "\\x1b[2J", "obud pki enroll")
    keys = fleet.enroll("a") / "pseudonyms.key"
    keys.write_bytes(keys.read_bytes()[:-20])
    assert_refused(run(), 1, "pseudonyms.key is damaged", "obud pki enroll")


def test_ports_in_use(run, fleet):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"127.0.0.1:{taken.getsockname()[1]}"
        assert_refused(run("--metrics", endpoint), 1, endpoint, "in use", "--metrics")
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind((fleet.channel.group, fleet.channel.port))
        assert_refused(run(), 1, "in use", "--port")


def test_what_another_daemon_holds_is_left_alone(run, fleet):
    other = fleet.vehicle("b")
    other.connect().close()
    assert_refused(run("--control", other.control), 1, "another daemon")
    assert_refused(run("--credentials", fleet.enroll("b")), 1, "another daemon")
    assert_refused(run("--control", other.log), 1, "--control")
    assert other.log.is_file() and other.control.is_socket()


def test_the_flood_is_multicast_only_and_bounded():
    assert_refused(obud("flood", "--group", "127.0.0.1"), 2, "multicast")
    assert_refused(obud("flood", "--seconds", "inf"), 2, "--seconds")
    assert_refused(obud("flood", "--seconds", "0"), 2, "--seconds")


def test_no_daemon_to_watch(tmp_path):
    assert_refused(obud("watch", "--control", tmp_path / "none"), 1, "obud run")


def test_one_enrolment_gives_at_most_20_000_pseudonyms(fleet):
    flags = ("--out", fleet.folder / "x", "--hours", 5.6, "--lifetime", 1)
    assert_refused(obud("pki", "enroll", fleet.authority.folder, "x", *flags), 2, "20000")

import pytest

from obud.authority.issuer import Authority
from obud.base import clock
from obud.base.units import MS, SECOND
from obud.settings.table import Settings
from obud.tools.check import diagnosis
from tests.support.gps import gpsd, gpsd_without_receiver
from tests.support.kernel import kernel_bound
from tests.support.live import free_port, obud, status, until
from tests.support.senders import beaconing


def findings(fleet):
    return list(
        diagnosis.check(Settings(port=fleet.channel.port, credentials=fleet.enroll("me")), 1)
    )


def test_clocks_apart_are_named_with_size_and_direction(fleet):
    with beaconing(fleet, [30 * SECOND]):
        [problem] = [finding.text for finding in findings(fleet) if not finding.ok]
    assert "30 s behind theirs" in problem


def test_clocks_within_max_age_pass_with_a_remark(fleet):
    with beaconing(fleet, [300 * MS]):
        found = findings(fleet)
    assert all(finding.ok for finding in found) and "MACs need closer" in found[-1].text
    assert [each.text for each in found if each.links and "its offset" in each.text]


@pytest.mark.parametrize(("error_ms", "said"), [(100, True), (1, False)])
def test_a_coarse_clock_is_said_to_link_and_to_cost_the_macs(fleet, error_ms, said):
    flags = ("--credentials", fleet.enroll("me"), "--wait-for-clock", "--seconds", 0)
    result = obud("check", *flags, env=kernel_bound(fleet.folder, error_ms))
    links = [line for line in result.stdout.splitlines() if line.startswith("LINKS")]
    assert result.returncode == 0 and len(links) == said == ("MACs are off" in result.stdout)


def test_a_foreign_neighbor_is_named_beside_a_good_one(fleet):
    Authority.create(fleet.folder / "other").enroll("x", fleet.folder / "x", clock.now(), 1, 300)
    cars = [fleet.vehicle(name) for name in ("x", "good")]
    until(lambda: all(status(car)["sent"] for car in cars))
    [problem] = [finding.text for finding in findings(fleet) if not finding.ok]
    assert "another authority" in problem


@pytest.mark.parametrize(
    ("fixes", "words"),
    [(None, "no receiver"), ([None] * 300, "no fix"), ([(59.5, 18, 0, 0)] * 300, "has a fix")],
)
def test_gpsd_passes_only_with_a_fix(fleet, fixes, words):
    port = free_port()
    flags = ("--credentials", fleet.enroll("me"), "--gpsd", f"127.0.0.1:{port}", "--seconds", 0)
    with gpsd(fleet.folder, port, fixes) if fixes else gpsd_without_receiver(fleet.folder, port):
        result = until(lambda: words in (result := obud("check", *flags)).stdout and result)
    assert result.returncode == (words != "has a fix")

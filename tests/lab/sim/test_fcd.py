"""Against what the real SUMO writes."""

import json
import math
import re
import subprocess

import pytest

from obud.base.errors import ObudError
from obud.lab.gps import exact_status
from obud.lab.sim import fcd
from obud.lab.sim.scenarios import Trip
from obud.protocol.constants import SLOT
from obud.protocol.doubt import MotionCheck
from obud.research import simulate
from tests.support.live import obud, tool
from tests.support.saving import CASES, saved

FORMS = {
    "metres.xml": [],
    "metres.xml.gz": [],
    "degrees.xml": ["--fcd-output.geo"],
    "degrees.xml.gz": ["--fcd-output.geo"],
    "clock.xml": ["--human-readable-time"],
}


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sumo")
    nodes = '<node id="a" x="15.00" y="59.35"/><node id="b" x="15.01" y="59.352"/>'
    flow = '<flow id="f" begin="5" end="20" period="2" from="ab" to="ab" departSpeed="max"/>'
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text('<edges><edge id="ab" from="a" to="b" speed="25"/></edges>')
    (folder / "r.xml").write_text(f"<routes>{flow}</routes>")

    def run(program, *flags):
        command = [tool(program), "--xml-validation", "never", *flags]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    run("netconvert", "-n", "n.xml", "-e", "e.xml", "--proj.utm", "-o", "net.xml")
    for name, flags in FORMS.items():
        run("sumo", "-n", "net.xml", "-r", "r.xml", "--fcd-output", name, *flags)
    text = (folder / "degrees.xml").read_text()
    (folder / "bare.xml").write_text(re.sub(r"<!--.*?-->", "", text, flags=re.S))
    return folder


@pytest.mark.parametrize("name", [*FORMS, "bare.xml"])
def test_every_form_gives_the_same_trips(traces, name):
    expected, trips = fcd.read(traces / "metres.xml", 99, print), fcd.read(traces / name, 99, print)
    assert len(trips) == 8 and trips[0].times[0] == 0
    assert 550 < math.dist(trips[0].points[0], trips[0].points[-1]) < 620
    for trip, reference in zip(trips, expected, strict=True):
        assert trip.times == reference.times
        assert math.dist(trip.points[-1], reference.points[-1]) < 4


def test_a_trace_is_simulated(traces):
    flags = ("--attackers", 1, "--seconds", 40, "--json")
    result = json.loads(obud("sim", "trace", traces / "degrees.xml.gz", *flags).stdout)
    assert result["discovered"] == result["neighbors"] >= 14 and result["forged_accepted"] == 0


def test_a_bad_trace_is_refused_with_its_cause(traces, tmp_path):
    text = (traces / "metres.xml").read_bytes()
    for data, cause in [
        (text.replace(b"</timestep>", b"</vehicle>"), r"line \d+ closes an element"),
        ((CASES / "fcd-as-csv.csv").read_bytes(), "only XML"),
        (re.sub(rb' x="[^"]*"', b' x="nan"', text), "x='nan'"),
        ((traces / "net.xml").read_bytes(), "--fcd-output"),
    ]:
        (tmp_path / "bad").write_bytes(data)
        with pytest.raises(ObudError, match=cause):
            fcd.read(tmp_path / "bad", 99, print)


@pytest.mark.filterwarnings("ignore:.*read as metres")
@pytest.mark.parametrize("name", ["geo-flag-but-metres.xml", "standing-in-metres.xml"])
def test_metres_are_told_by_the_data_however_the_file_was_saved(name, tmp_path):
    for path in saved(name, tmp_path):
        result = simulate("trace", path, seconds=2)
        assert result.summary["discovered"] == result.summary["neighbors"] == 6
        assert {row["distance_m"] for row in result.beacons} == {15, 30}


@pytest.mark.parametrize("moving", [True, False])
def test_degrees_are_told_without_a_header_or_speeds(moving, tmp_path):
    def cars(t):
        return "".join(
            f'<vehicle id="{n}" x="11.5" y="{48 + n * 2e-4 + t * moving * 1e-4}"/>' for n in (0, 1)
        )

    steps = "".join(f'<timestep time="{t}">{cars(t)}</timestep>' for t in range(3))
    (tmp_path / "t").write_text(f"<fcd-export>{steps}</fcd-export>")
    notes = []
    a, b = fcd.read(tmp_path / "t", 9, notes.append)
    assert (
        math.dist(a.points[0], b.points[0]) == pytest.approx(22.2, abs=0.1)
        and "degrees" in notes[0]
    )


def test_a_run_in_which_nothing_was_heard_says_so():
    result = obud("sim", "trace", CASES / "geo-flag-but-metres.xml", "--range-m", 5, "--json")
    assert "read as metres" in result.stderr and "nothing was heard" in result.stderr
    assert json.loads(result.stdout)["received"] == 0


@pytest.mark.parametrize(
    ("name", "note"), [("fcd-never-closed.xml", "cut off"), ("fcd-invalid-position.xml", "invalid")]
)
def test_a_cut_off_trace_or_an_invalid_sample_leaves_the_rest(name, note):
    result = obud("sim", "trace", CASES / name, "--seconds", 3, "--json")
    assert json.loads(result.stdout)["discovered"] == 6 and note in result.stderr


def test_a_cut_off_gzip_gives_what_it_has(traces, tmp_path):
    whole, notes = (traces / "metres.xml.gz").read_bytes(), []
    (tmp_path / "cut").write_bytes(whole[: len(whole) * 3 // 4])
    assert fcd.read(tmp_path / "cut", 99, notes.append) and "cut off" in notes[0]


def test_a_teleport_and_a_lane_change_are_no_driving():
    notes = []
    stuck = fcd.read(CASES / "fcd-one-step-teleport.xml", 5, notes.append)[0]
    assert {stuck.at(n / 10)[::2] for n in range(50)} == {(0, 0), (400, 0)} and "jump" in notes[0]
    a = fcd.read(CASES / "fcd-lane-change.xml", 5, notes.append)[0]
    assert {a.at(n / 100)[2:] for n in range(300)} == {(10, 90)} and len(notes) == 1


def test_start_skips_the_empty_roads(traces):
    early, late = (fcd.read(traces / "metres.xml", 2, print, start_s) for start_s in (0, 19))
    assert len(early) < 3 < len(late) and late[0].times[0] == 0
    with pytest.raises(ObudError, match="lower --start"):
        fcd.read(traces / "metres.xml", 2, print, 900)


def test_a_heading_turns_with_its_vehicle_so_that_a_u_turn_is_not_doubted():
    """As SUMO gives one, at its default step of a second."""
    points = [(3.2, -169.7), (3.2, -176.2), (4.1, -179.3), (6.4, -178.2), (6.4, -174.9)]
    motions = [(11.0, 180.0), (6.5, 180.0), (3.4, 169.3), (3.1, 98.3), (3.2, 14.2)]
    trip, check = Trip([0, 1, 2, 3, 4], points, motions), MotionCheck()
    statuses = (exact_status(*trip.at(slot / 10)) for slot in range(40))
    assert not any(check.take(slot * SLOT, each) for slot, each in enumerate(statuses, 100))

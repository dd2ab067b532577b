"""Captures made by the real tshark and tcpdump, and by the daemon."""

import gzip
import json
import subprocess
import time
from contextlib import closing, contextmanager, suppress
from random import Random

import dpkt
import pytest

from obud.base.errors import ObudError
from obud.daemon.radio.capture import Capture
from obud.lab.flood import transmitter
from obud.lab.rig import Rig
from obud.settings.table import Channel
from obud.tools.captures import pcap
from tests.support.live import (
    ROOT,
    Recorder,
    assert_refused,
    await_log,
    free_port,
    obud,
    require,
    status,
    tool,
    until,
)
from tests.support.saving import CASES

NUMBERS = (
    "version",
    "not_before",
    "not_after",
    "lat",
    "lon",
    "speed_mps",
    "heading_deg",
    "accuracy_m",
)
BYTES = (
    "pseudonym",
    "issuer",
    "public_key",
    "certificate_signature",
    "key",
    "payload",
    "signature",
    "mac",
    "cause",
)


@contextmanager
def capturing(file, *command):
    """Runs a capture tool around a block."""
    with file.open("wb") as output:
        command = [tool(command[0]), *command[1:], "-w", "-"]
        with subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True) as process:
            try:
                started = any("Capture started" in x or "listening on" in x for x in process.stderr)
                require(started, "this user may not capture packets")
                yield
            finally:
                process.terminate()
                process.stderr.read()


def inspect(file, *flags):
    result = obud("inspect", file, *flags, "--json")
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def assert_wireshark_agrees(file, ours, *options):
    names = ("frame.number", "frame.time_epoch", "obud.malformed", "obud.time", "obud.hints")
    names += ("obud.tokens",)
    names += tuple(f"obud.{name}" for name in NUMBERS + BYTES)
    script = ("-X", f"lua_script:{ROOT / 'deploy/obud.lua'}", "-r", file, "-Y", "obud", *options)
    command = [tool("tshark"), *script, "-T", "json", *(f"-e{name}" for name in names)]
    packets = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    ours = [found for found in ours if found["length"]]  # No dissector sees an empty datagram.
    for packet, found in zip(packets, ours, strict=True):
        theirs = {name.partition(".")[2]: v for name, v in packet["_source"]["layers"].items()}
        assert theirs["number"] == [str(found["frame"])]
        assert float(theirs["time_epoch"][0]) == pytest.approx(found["captured"], abs=2e-6, rel=0)
        assert ("malformed" in theirs) == ("pseudonym" not in found)
        if "pseudonym" in found:
            assert int(theirs["time"][0]) / 1e6 == found["time"]
            assert theirs.get("hints", []) == found["hints"]
            assert theirs.get("tokens", []) == found["tokens"]
            assert [float(theirs[n][0]) if n in theirs else None for n in NUMBERS] == [
                found[n] for n in NUMBERS
            ]
            assert [theirs.get(n, [None])[0] for n in BYTES] == [found[n] for n in BYTES]


def test_the_dissector_agrees_with_inspect_on_a_capture_of_the_demo(tmp_path):
    port, file = free_port(), tmp_path / "demo.pcapng"
    with capturing(file, "tshark", "-i", "lo", "-f", f"udp port {port}"):
        demo = obud("demo", "--vehicles", 3, "--attackers", 1, "--seconds", 4, "--port", port)
    ours = inspect(file)
    assert demo.returncode == 0 and sum(found["speed_mps"] is not None for found in ours) > 80
    assert {found["genuine"] for found in ours} == {None}
    assert_wireshark_agrees(file, ours, "-d", f"udp.port=={port},obud")


@pytest.mark.parametrize("port", [47347, 50_001])
def test_both_find_the_vectors_unasked_on_any_port(port, tmp_path):
    vectors = json.loads((ROOT / "docs/vectors.json").read_text())["beacons"]
    source = (50_000).to_bytes(2) + bytes([10, 0, 0, 1])
    with closing(Capture(tmp_path / "c", 10**6, Channel(port=port))) as capture:
        capture.offer([(bytes.fromhex(each["datagram"]), each["time"], source) for each in vectors])
    ours = inspect(tmp_path / "c")
    assert [found["digest"] for found in ours] == [each["hint"] for each in vectors]
    assert_wireshark_agrees(tmp_path / "c", ours)


def test_both_show_an_alert_with_its_cause_and_tokens(tmp_path):
    vector = json.loads((ROOT / "docs/vectors.json").read_text())["with_an_alert"]
    with closing(Capture(tmp_path / "c", 10**6, Channel(port=50_001))) as capture:
        capture.offer([(bytes.fromhex(each), 2**50, bytes(6)) for each in vector["copies"]])
    ours = inspect(tmp_path / "c")
    assert [(each["alert"], each["cause"]) for each in ours] == [(True, "braking")] * 4
    assert [each["tokens"][0][12:] for each in ours] == vector["token_chain"][1:5]
    assert [each["repeat"] for each in ours] == [False, True, True, True]
    assert_wireshark_agrees(tmp_path / "c", ours)


def test_the_dissector_names_a_coarse_clock(tmp_path):
    vectors = json.loads((ROOT / "docs/vectors.json").read_text())
    datagrams = vectors["with_a_coarse_clock"], vectors["beacons"][1]["datagram"]
    with closing(Capture(tmp_path / "c", 10**6, Channel())) as capture:
        capture.offer([(bytes.fromhex(each), 2**50, bytes(6)) for each in datagrams])
    script = ("-X", f"lua_script:{ROOT / 'deploy/obud.lua'}", "-r", tmp_path / "c", "-O", "obud")
    shown = subprocess.run([tool("tshark"), *script], capture_output=True, text=True, check=True)
    assert shown.stdout.count("Coarse clock") == 1


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """One stretch of air under a mixed attack, as each tool wrote it."""
    folder = tmp_path_factory.mktemp("captures")
    with Rig(Channel(port=free_port())) as fleet:
        own = ("--capture", folder / "raw.pcap", "--position", "-33.5,-70.25")
        cars = [fleet.vehicle("a", "--beacon-hz", 0, *own), fleet.vehicle("b", "--beacon-hz", 0)]
        recorders = [Recorder(car) for car in cars]
        with (
            capturing(folder / "two.pcapng", "tshark", "-f", "udp", "-i", "lo", "-i", "any"),
            capturing(
                folder / "ethernet.pcap", "tcpdump", "-U", "-Zroot", "-i", "lo", "udp", "--nano"
            ),
            capturing(folder / "cooked.pcap", "tcpdump", "-U", "-Zroot", "-i", "any", "udp"),
        ):
            for car in cars:
                with car.connect() as control:
                    control.request("set", beacon_hz=10, payload="00ff" * 150)
            with transmitter(Channel(port=free_port())) as out:
                out.send(b"other traffic")
            fleet.flooder("flood", "--attack", "mixed", "--seconds", 1.5).process.wait()
            for car in cars:
                with car.connect() as control:
                    control.request("set", beacon_hz=0)
            time.sleep(1.5)  # The tools hand over what they hold once a second.
        sent = {event["digest"] for recorder in recorders for event in recorder.of("sent")}
        received = status(cars[0])["received"]
        flags = ("--credentials", fleet.enroll("a"), "--port", fleet.channel.port)
        yield folder, flags, sent, received


@pytest.mark.parametrize("name", ["two.pcapng", "ethernet.pcap", "cooked.pcap", "raw.pcap"])
def test_genuine_and_forged_are_told_apart_exactly(scene, name):
    folder, flags, sent, received = scene
    ours = inspect(folder / name, *flags)
    assert len(ours) == received * (2 if name == "two.pcapng" else 1)
    assert all(found["genuine"] == (found.get("digest") in sent) for found in ours)
    assert {found["digest"] for found in ours if found["genuine"]} == sent
    assert {"bad_certificate", "bad_signature", "malformed"} <= {found["reason"] for found in ours}
    assert_wireshark_agrees(folder / name, ours, "-d", f"udp.port=={flags[-1]},obud")


@pytest.mark.parametrize("name", ["two.pcapng", "raw.pcap"])
def test_a_cut_off_file_gives_what_it_has(scene, name, tmp_path):
    data, file, warnings = (scene[0] / name).read_bytes(), tmp_path / "cut", []
    file.write_bytes(gzip.compress(data))
    whole = list(pcap.datagrams(file, warnings.append))
    inside = next(each.data for each in whole[100:] if len(each.data) > 200)
    file.write_bytes(data[: data.index(inside) + 10])
    part = list(pcap.datagrams(file, warnings.append))
    assert part and part == whole[: len(part)] and len(warnings) == 1 and "cut off" in warnings[0]
    rng = Random(1)
    for _ in range(300):
        damaged = bytearray(data[:3000])
        damaged[rng.randrange(600)] = rng.randrange(256)
        file.write_bytes(damaged)
        with suppress(ObudError):
            assert len(list(pcap.datagrams(file, warnings.append))) < 200


def test_what_is_no_capture_is_refused():
    assert_refused(obud("inspect", ROOT / "README.md"), 1, "neither pcap nor pcapng")
    assert_refused(obud("inspect", "/no/such"), 1, "No such file")


def test_the_daemons_capture_stops_at_its_limit_and_overwrites_nothing(fleet):
    file = fleet.folder / "air.pcap"
    for times in (1, 2):
        car = fleet.vehicle("a", "--capture", file, "--capture-mb", 0.001)
        await_log(car, "size limit", times)
        until(lambda car=car: status(car)["received"] > 5)
        car.process.terminate()
        assert car.process.wait() == 0 and 700 < file.stat().st_size <= 1000
    assert inspect(f"{file}.1")[0]["time"] < inspect(file)[0]["time"]
    refused = obud(
        "run", "--credentials", fleet.enroll("a"), "--metrics", "off", "--capture", car.log
    )
    assert_refused(refused, 1, "not a capture of obud's")


VECTORS = json.loads((ROOT / "docs/vectors.json").read_text())["beacons"]


@pytest.mark.parametrize(
    ("name", "frames"),
    [
        ("radiotap.pcap", [1, 2, 3]),
        ("vlan-cooked.pcap", [1, 2, 3]),
        ("custom-block.pcapng", [1, 3, 4]),
    ],
)
def test_each_case_as_it_is_and_as_wireshark_saves_it(name, frames, tmp_path):
    subprocess.run([tool("editcap"), "-F", "pcapng", CASES / name, tmp_path / "saved"], check=True)
    (tmp_path / "packed").write_bytes(gzip.compress((CASES / name).read_bytes()))
    assert [found["frame"] for found in inspect(CASES / name)] == frames
    for file in (CASES / name, tmp_path / "saved", tmp_path / "packed"):
        ours = inspect(file)
        assert [found["digest"] for found in ours] == [each["hint"] for each in VECTORS]
        assert_wireshark_agrees(file, ours)


SNAP = "aaaa03000000"
WIFI = "0000" + "01005e7f5601" + "020000000001" + "ffffffffffff" + "0000"
FRAMINGS = {
    "radiotap with time and checksum": (
        127,
        f"0000110003000000{'00' * 8}10 0800{WIFI}{SNAP}0800",
        4,
    ),
    "radiotap, QoS and padding": (127, f"000009000200000020 8800{WIFI}0000 0000{SNAP}0800", 0),
    "radiotap with more bits": (127, f"00000d000200008000000000 00 0800{WIFI}{SNAP}0800", 0),
    "bare 802.11 with a VLAN": (105, f"0800{WIFI}{SNAP}8100 0005 0800", 0),
    "three VLAN tags": (1, f"{'02' * 12}88a8 0001 9100 0002 8100 0003 0800", 4),
    "second cooked version with a VLAN": (
        276,
        f"8100 0000 00000002 0001 02 06 {'02' * 8} 0005 0800",
        0,
    ),
}


@pytest.mark.parametrize("name", FRAMINGS)
def test_other_framings_agree_with_tshark(name, tmp_path):
    link_type, header, trailer = FRAMINGS[name]
    udp = dpkt.udp.UDP(sport=5000, dport=47347, data=bytes.fromhex(VECTORS[0]["datagram"]))
    udp.ulen = len(udp)
    frame = bytes.fromhex(header) + bytes(dpkt.ip.IP(p=17, data=udp)) + bytes(trailer)
    with (tmp_path / "c").open("wb") as file:
        dpkt.pcap.Writer(file, linktype=link_type).writepkts([(1, frame[:9]), (2, frame)])
    ours = inspect(tmp_path / "c")
    assert [(found["frame"], found["digest"]) for found in ours] == [(2, VECTORS[0]["hint"])]
    assert_wireshark_agrees(tmp_path / "c", ours)

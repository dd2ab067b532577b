"""The speed from CAN: DBC files, and real daemons on python-can's serial bus."""

import re
import struct
import time

import pytest

from obud.base.errors import SettingsError
from obud.client import Client
from obud.daemon.position.dbc import MAX_DBC, SpeedSignal
from tests.support.can import DBC, Bus, speed_frame
from tests.support.live import Recorder, assert_refused, obud, status, until


def signal(folder, text=DBC, name="Motion.Speed", encoding="utf-8"):
    (file := folder / "car.dbc").write_text(text, encoding)
    return SpeedSignal(file, *name.split("."))


@pytest.mark.parametrize(("unit", "mps"), [("km/h", 25), ("kph", 25), ("MPH", 40.23), ("m/s", 90)])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_unit_is_the_files_in_any_encoding(tmp_path, unit, mps, encoding):
    text = DBC.replace("km/h", unit).replace("deg", "°").replace("\n", "\r\n")
    found = signal(tmp_path, text, encoding=encoding)
    assert found.speed_mps(speed_frame(25)) == pytest.approx(mps, abs=0.01)


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        (DBC, "Moton.Speed", "no message 'Moton'; the nearest are Motion"),
        (DBC, "Motion.speed", "no signal 'speed'; the nearest are Speed"),
        (DBC, "Motion.Steering", "the unit of Motion.Steering is 'deg'"),
        ("(1.0) can0 123#00", "Motion.Speed", "is not a DBC file"),
        (DBC + " " * MAX_DBC, "Motion.Speed", "larger than 8 MiB"),
    ],
    ids=range(5),
)
def test_a_wrong_file_or_name_is_named(tmp_path, text, name, words):
    with pytest.raises(SettingsError, match=re.escape(words)) as refusal:
        signal(tmp_path, text, name)
    assert "car.dbc" in str(refusal.value)


@pytest.mark.parametrize(("data", "words"), [(b"\1", "do not fit"), (b"\xff" * 4, "out of range")])
def test_a_frame_that_is_no_speed_is_refused(tmp_path, data, words):
    with pytest.raises(ValueError, match=words):
        signal(tmp_path).speed_mps(data)


def test_run_and_check_refuse_wrong_settings(fleet):
    own = ("--credentials", fleet.enroll("a"), "--port", fleet.channel.port, "--metrics", "off")
    with Bus(fleet.folder) as bus:
        assert_refused(obud("run", *own, *bus.flags[:2]), 2, "--can-dbc and --can-speed")
        assert_refused(obud("run", *own, *bus.flags[:5], "Motion.Sped"), 2, "'Sped'")
        assert_refused(obud("run", *own, *bus.flags[2:], "--can", "soket:can0"), 2, "socketcan")
        checked = obud("check", *own, *bus.flags[:5], "Motion.Sped")
    assert checked.returncode == 1 and "'Sped'" in checked.stdout


def cruising(fleet, speed_mps):
    """The flags of a position source that drives north."""
    north = speed_mps * 600 / 111_195
    (track := fleet.folder / "north.csv").write_text(f"time,lat,lon\n0,59,18\n600,{59 + north},18")
    return "--track", track


def test_a_stop_on_the_bus_warns_and_the_gps_takes_over_and_nothing_is_transmitted(fleet):
    def speed_is(mps):
        return status(car)["speed_mps"] == pytest.approx(mps, abs=0.1)

    with Bus(fleet.folder) as bus:
        # The two speeds differ enough to be told apart, but too little to bring doubt.
        car, other = fleet.vehicle("a", *bus.flags, *cruising(fleet, 24.7)), fleet.vehicle("b")
        seen, stop_at = Recorder(other), float("inf")
        with bus.sending(lambda: speed_frame(max(25 - 8 * max(time.time() - stop_at, 0), 15))):
            until(lambda: speed_is(25) and any(e["speed_mps"] == 25 for e in seen.of("beacon")))
            assert status(car)["speed_sensor"] == "can" and "can" not in status(car)["problems"]
            with Client(other.control) as driver:
                warnings, stop_at = driver.warnings(timeout_s=20), time.time()
                assert next(warnings).kind == "braking"
            until(lambda: speed_is(15))
        assert status(car)["alerts_sent"]["braking"] == 1
        problem = until(lambda: status(car)["problems"].get("can"))
        assert "Motion.Speed" in problem and "position source has taken over" in problem
        until(lambda: speed_is(24.7))
        with bus.sending(lambda: speed_frame(25)):
            until(lambda: speed_is(25) and "can" not in status(car)["problems"])
        assert bus.transmitted() == b""


@pytest.mark.parametrize(
    ("frame", "frame_id", "words"),
    [
        (speed_frame(24), 292, "no frame with the ID 0x123"),
        (b"\1", 291, "do not fit the DBC file"),
        (struct.pack("<Hh", 100, 0), 291, "right for this vehicle"),
    ],
    ids=["another message", "another length", "another signal"],
)
def test_health_names_the_dbc_file_of_another_vehicle(fleet, frame, frame_id, words):
    with Bus(fleet.folder) as bus, bus.sending(lambda: frame, frame_id):
        car = fleet.vehicle("a", *bus.flags, *cruising(fleet, 24))
        until(lambda: words in status(car)["problems"].get("can", ""), 40)
        assert status(car)["sent"] and status(car)["health"] == "degraded"


def test_an_adapter_that_is_missing_stops_no_beacon(fleet):
    with Bus(fleet.folder) as bus:
        car = fleet.vehicle("a", *bus.flags[2:], "--can", f"serial:{fleet.folder}/unplugged")
    until(lambda: "unplugged" in status(car)["problems"].get("can", "") and status(car)["sent"])

"""Logs that are read rightly or not at all. The drive is from 47.5 N, 19.04 E, due north."""

from random import Random

import pytest

from obud.base.errors import SettingsError
from obud.protocol.wire.status import METRES_PER_DEGREE
from obud.tracks.reader import read_track
from obud.tracks.track import Track
from tests.support.saving import CASES, saved


def lat(metres):
    return 47.5 + metres / METRES_PER_DEGREE


def assert_drive(path, note="", speed=10, seconds=6):
    notes = []
    waypoints = read_track(path, notes.append)
    assert waypoints[-1].time_s - waypoints[0].time_s == pytest.approx(seconds, abs=0.01)
    for moment in (0.25, 2.5, seconds - 0.25):
        status = Track(waypoints).at(moment)
        assert status[2:4] == pytest.approx((speed, 0), abs=0.05)
        assert speed < 10 or status[:2] == pytest.approx((lat(10 * moment), 19.04), abs=2e-6)
    assert any(note in each for each in notes) if note else not notes


EXPECTED = {
    "time-uptime-microseconds.csv": {"note": "microseconds"},
    "time-hhmmssmmm.csv": {"note": "HHMMSSmmm"},
    "speed-meters-per-second.csv": {"speed": 10.4},
    "crawl-labelled-speed.csv": {"speed": 1.5, "seconds": 19},
    "heading-from-compass.gpx": {"note": "'heading' is ignored"},
    "nmea-rmc.nmea": {},
    "gpx-never-closed.gpx": {"note": "cut off"},
    "two-speed-columns.csv": {},
    "time-named-posix.csv": {},
    "gpx-zone-name.gpx": {},
    "satellite-count-ns.csv": {},
    "mixed-record-types.txt": {},
    "gpx-bare-ampersand.gpx": {},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case_however_it_was_saved(name, tmp_path):
    for path in saved(name, tmp_path):
        assert_drive(path, **EXPECTED[name])


def test_x_and_y_get_the_headings_to_write():
    with pytest.raises(SettingsError, match="columns lat, lon; write those headings"):
        read_track(CASES / "place-as-x-y.csv", print)


def test_it_says_which_columns_and_units_it_used():
    used = []
    read_track(CASES / "time-hhmmssmmm.csv", print, used.append)
    assert "speed from 'speed' in km/h" in used[0] and "lat from 'latitude' in deg" in used[0]


@pytest.mark.parametrize(
    ("name", "good", "bad", "note"),
    [
        ("nmea-rmc.nmea", "4730.01619", "4739.01619", "checksum"),
        ("time-named-posix.csv", "47.5002698", "97.5", "line 5: lat"),
        ("time-named-posix.csv", "1772618403", "soon", "line 5: time"),
        ("gpx-zone-name.gpx", 'lat="47.5002698"', 'lat=""', "point 4"),
    ],
)
def test_one_invalid_sample_does_not_cost_the_file(name, good, bad, note, tmp_path):
    (tmp_path / name).write_text((CASES / name).read_text().replace(good, bad))
    assert_drive(tmp_path / name, note)


TIMES = {
    "s": lambda t: f"{t:.2f}",
    "ms": lambda t: f"{t * 1e3:.0f}",
    "us": lambda t: f"{t * 1e6:.0f}",
    "ns": lambda t: f"{t * 1e9:.0f}",
}
SPEEDS = {"m/s": 1, "km/h": 3.6, "mph": 2.23694, "knots": 1.94384}


def test_any_drive_in_any_unit_is_read_rightly_or_refused_with_advice(tmp_path):
    rng, path, refused = Random(1), tmp_path / "t.csv", 0
    for _ in range(400):
        hz, speed, start = rng.choice((1, 4, 10, 25)), rng.uniform(3, 40), rng.randrange(5000)
        start += rng.choice((0, 1_772_618_400))
        time_unit, speed_unit = rng.choice(list(TIMES)), rng.choice([*SPEEDS, None])
        clock = rng.choice(("time", "Timestamp", f"time_{time_unit}", f"GPS Time [{time_unit}]"))
        said = rng.choice(("speed", "Velocity", "OBD speed", f"Speed ({speed_unit})"))
        lines = [f"{clock},Latitude,lng,{said if speed_unit else 'rpm'}"]
        for step in range(12 * hz + 1):
            place = lat(speed * step / hz + rng.gauss(0, 0.005))
            recorded = speed * SPEEDS.get(speed_unit, 99)
            lines.append(f"{TIMES[time_unit](start + step / hz)},{place:.8f},19.04,{recorded:.2f}")
        path.write_text("\n".join(lines))
        try:
            waypoints = read_track(path, lambda _: None)
        except SettingsError as error:
            assert "time_ms" in str(error) and time_unit not in clock[4:], lines[:3]
            refused += 1
            continue
        assert waypoints[-1].time_s - waypoints[0].time_s == pytest.approx(12, abs=0.01), lines[:3]
        assert Track(waypoints).at(5.5).speed_mps == pytest.approx(speed, abs=0.7), lines[:3]
    assert 0 < refused < 50

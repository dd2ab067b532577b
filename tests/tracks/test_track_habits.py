"""Each track is one drive: from 48.137 N, 11.575 E, due north at 10 m/s, for 6 s."""

import pytest

from obud.base.errors import SettingsError
from obud.protocol.wire.status import METRES_PER_DEGREE
from obud.tracks.reader import read_track
from obud.tracks.track import Track
from tests.support.live import await_log, obud
from tests.support.saving import CASES, saved


def lat(second):
    return 48.137 + 10 * second / METRES_PER_DEGREE


def assert_drive(path, note=None, lon=11.575, motion=(10, 0)):
    notes = []
    waypoints = read_track(path, notes.append)
    assert waypoints[-1].time_s - waypoints[0].time_s == pytest.approx(6, abs=0.01), path
    for second in (0.2, 1.7, 2.9, 3.1, 4.5, 5.9):
        status = Track(waypoints).at(second)
        assert status[:2] == pytest.approx((lat(second), lon), abs=1e-6), path
        assert status[2:4] == pytest.approx(motion, abs=0.1), path
    assert any(note in each for each in notes) if note else not notes


EXPECTED = {
    "equal-times.gpx": {"note": "spread"},
    "untimed-point.gpx": {"note": "point 4: no time"},
    "tracks-out-of-order.gpx": {"note": "sorted"},
    "long-pause.gpx": {"note": "gap of 10 hours"},
    "no-fix-row.csv": {"note": "0,0"},
    "kmh-unlabelled.csv": {"note": "km/h"},
    "kmh-in-cells.csv": {},
    "hemispheres.csv": {"lon": -11.575},
    "midnight.csv": {"note": "midnight"},
    "date-column.csv": {},
    "milliseconds.csv": {"note": "milliseconds"},
    "nanoseconds-and-unknowns.csv": {"note": "-1 is read as unknown"},
    "utc-columns.csv": {},
    "velocity-direction.csv": {"motion": (10.4, 2)},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case_however_it_was_saved(name, tmp_path):
    for path in saved(name, tmp_path):
        assert_drive(path, **EXPECTED[name])


def test_a_route_without_times_is_refused_with_advice(tmp_path):
    for path in saved("no-times.gpx", tmp_path):
        with pytest.raises(SettingsError, match=r"no point has a time.*add times"):
            read_track(path, print)


def clock(n, start=86_397):
    hours, rest = divmod((start + n) % 86_400, 3600)
    return f"{hours:02}:{rest // 60:02}:{rest % 60:02}"


def place(n):
    return f"{lat(n):.7f},11.575"


def minutes(n):
    return (lat(n) - 48) * 60


WEST = {"lon": -11.575}
HABITS = [
    ("time_us,lat,lon", lambda n: f"{n * 10**6},{place(n)}", {}),
    ("Time [ms],lat,lon", lambda n: f"{n * 1000},{place(n)}", {}),
    ("time,lat,lon", lambda n: f"{n * 1000} ms,{place(n)}", {}),
    ("time,elapsed,lat,lon", lambda n: f"1.77348E+18,{n},{place(n)}", {"note": "rounded"}),
    ("millis,lat,lon", lambda n: f"{n * 1000},{place(n)}", {}),
    ("time,lat,lon,speed", lambda n: f"{n * 1000},{place(n)},10", {"note": "milliseconds"}),
    ("ts,lat,lon", lambda n: f"{(1773478800 + n) * 10**6},{place(n)}", {"note": "microseconds"}),
    ("time,lat,lon", lambda n: f"{46095.375 + n / 86400:.9f},{place(n)}", {"note": "days"}),
    ("UTC,lat,lon", lambda n: f"{clock(n).replace(':', '')},{place(n)}", {"note": "HHMMSS"}),
    ("time,lat,lon", lambda n: f"{clock(n)[3:]}.0,{place(n)}", {"note": "full hour"}),
    ("time,lat,lon", lambda n: f"{clock(n, 46_797).replace('13:', '1:')} PM,{place(n)}", {}),
    (
        "Date,lat,lon",
        lambda n: f"0{3 + n // 3 % 2 + n // 6}/03/2026 {clock(n)},{place(n)}",
        {"note": "month"},
    ),
    ("Datum,Zeit,lat,lon", lambda n: f"14.03.2026,{clock(n, 0)},{place(n)}", {}),
    ("GPS Time,lat,lon", lambda n: f"Sat Mar 14 {clock(n, 0)} GMT+01:00 2026,{place(n)}", {}),
    ("time,lat,lon", lambda n: f"{6 - n},{place(6 - n)}", {"note": "sorted"}),
    ("time lat lon", lambda n: f"{n}  {lat(n):.7f} 11.575", {}),
    ("t,lat,lon,Speed (km/h)", lambda n: f"{n},{place(n)},36", {}),
    ("t,lat,lon,gps_speed_knots", lambda n: f"{n},{place(n)},19.44", {}),
    ("t,lat,lon,mph", lambda n: f"{n},{place(n)},22.37", {}),
    ("t,lat,lon,speed", lambda n: f"{n},{place(n)},22.37", {"note": "mph"}),
    ("t,lat,lon,speed", lambda n: f"{n},{place(n)},19.44", {"note": "knots"}),
    ("t,lat,lon,speed_accuracy", lambda n: f"{n},{place(n)},3", {}),
    ("t,lat,lon,direction", lambda n: f"{n},{place(n)},north", {"note": "ignored"}),
    ("t,lat,lon,track", lambda n: f"{n},{place(n)},170", {"note": "ignored"}),
    ("t,lat,lon,course", lambda n: f"{n},{place(n)},-2", {"motion": (10, 358)}),
    ("t,LATITUDE N/S,LONGITUDE E/W", lambda n: f"{n},{lat(n):.7f}N,011.575W", WEST),
    ("t,lat,lon", lambda n: f"{n},N {lat(n):.7f}°,W 11.575°", WEST),
    ("t,Latitude (°N),Longitude (°W)", lambda n: f"{n},{place(n)}", WEST),
    ("t,lat,,lon,", lambda n: f"{n},{lat(n):.7f},N,11.575,W", WEST | {"note": "hemisphere"}),
    ("t,lat,lon", lambda n: f"{n},48°{minutes(n):.6f}'N,11°34'30\"W", WEST),
    ("t,lat,NS,lon,EW", lambda n: f"{n},480{minutes(n):.6f},N,01134.5,W", WEST | {"note": "NMEA"}),
    ("t,latitudeE7,longitudeE7", lambda n: f"{n},{round(lat(n) * 1e7)},115750000", {}),
    (
        "t,lat,lon,valid",
        lambda n: f"{n},{'48,11,V' if n == 2 else place(n) + ',A'}",
        {"note": "no fix"},
    ),
    ("t,lat,lon", lambda n: f"{n},{'0,11.575' if n == 3 else place(n)}", {"note": "far from"}),
]


def write(folder, header, row):
    (folder / "t.csv").write_text("\n".join([header, *map(row, range(7))]))
    return folder / "t.csv"


@pytest.mark.parametrize(("header", "row", "expected"), HABITS)
def test_others_of_their_kinds(header, row, expected, tmp_path):
    assert_drive(write(tmp_path, header, row), **expected)


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("time,lat,lon", lambda n: f"1.77348E+12,{place(n)}", "spreadsheet has rounded"),
        ("time,lat,lon", lambda n: f"14/03/2026 09:00,{place(n)}", "seconds are missing"),
        ("time,lat,lon", lambda n: f"09:0{n},{place(n)}", "hours or minutes"),
        ("time,lat,lon", lambda n: f"{n % 4},{place(n)}", "line 6.*zigzag"),
        ("time,lat,lon", lambda n: f"{n // 2},{place(n // 2 + n % 2 * 90)}", "one vehicle"),
        ("time,lat,lon", lambda n: f"{n},{lat(n)},-11.575E", "hemisphere is unclear"),
        ("time,lat,lon", lambda n: f"{n},481370000,115750000", "lat_e7"),
        ("time,x,y", lambda n: f"{n},{n},0", "columns lat, lon"),
    ],
)
def test_what_stays_ambiguous_is_refused_with_the_reason(header, row, cause, tmp_path):
    with pytest.raises(SettingsError, match=cause):
        read_track(write(tmp_path, header, row), print)


def test_the_daemon_and_check_show_the_notes(fleet):
    flags = ("--track", CASES / "kmh-unlabelled.csv")
    (car := fleet.vehicle("a", *flags)).connect().close()
    assert (
        "km/h" in obud("check", "--credentials", fleet.enroll("a"), *flags, "--seconds", 0).stdout
    )
    await_log(car, "km/h")

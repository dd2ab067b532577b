import pytest

from obud.base.errors import SettingsError
from obud.tracks.reader import read_track
from obud.tracks.track import Track

CSV = "time,lat,lon\n0,59.5,-18.25\n10,59.501,-18.25\n"
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="1" lon="1"/>
<trk><name>Malm\xf6</name><trkseg>
<trkpt lat="59.5" lon="-18.25"><ele>3</ele><time>2026-01-31T12:00:00Z</time></trkpt>
<trkpt lat="59.501" lon="-18.25"><time>2026-01-31T13:00:10+01:00</time></trkpt>
</trkseg></trk></gpx>"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "track").write_bytes(text.encode(encoding))
        return read_track(tmp_path / "track", print)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CSV,
        GPX,
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.upper().replace(",", "\t"),
        f"sep=;\nMalm\xf6\n\n{SEMICOLONS};;\n\n",
        'Longitude, Latitude, Time (s), Note\n"-18,25","59,5",0,x\n,,5,\n"-18,25","59,501",10,\n',
        "time,lat,lon\n12:00:55,59.5,-18.25\n12:01:05,59.501,-18.25",
    ],
    ids=range(8),
)
def test_a_track_reads_the_same_however_it_was_saved(read, text, encoding):
    track = Track(read(text, encoding))
    for elapsed_s in (2.5, 12.5):
        assert track.at(elapsed_s)[:4] == pytest.approx((59.50025, -18.25, 11.1195, 0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no CSV header"),
        ("time,lat,lon\n0,1,1", "needs 2"),
        (CSV.replace(".", ","), "line 2 has more cells"),
        (CSV.replace("10,", "0,"), "line 3.*not later"),
        (CSV.replace("10,", "01/02/2026,"), "line 3: time is '01/02/2026'"),
        (CSV.replace("10,", "1797854400000,"), "not in the unit of line 2"),
        (SEMICOLONS.replace("10;", "1.000;"), "time is '1.000'"),
        (CSV.replace("59.501", "95"), "line 3: lat is '95'"),
        (CSV.replace("59.501", ""), "only one of lat and lon"),
        (GPX.replace("time>", "sym>"), "no point has a time"),
        (GPX.replace("</trkseg>", "</trk>"), "closes an element"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(read, text, cause):
    with pytest.raises(SettingsError, match=cause):
        read(text)


def test_a_track_crosses_the_date_line_the_short_way(read):
    track = Track(read("time,lat,lon\n0,0,179.999\n4,0,-179.999"))
    assert track.at(3)[1:4] == pytest.approx((-179.9995, 55.6, 90), abs=0.01)

"""The logs and feeds of known programs, clocks with no unit, and routes in parts."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from simsat.errors import InputError, SimsatWarning
from simsat.files.options import FileOptions
from simsat.geometry.earth import WGS84
from simsat.mobility.readers.site_files import read_sites
from simsat.mobility.readers.track_files import read_tracks
from tests.inputs import INPUTS
from tests.mobility.readers.test_track_kinds import START, places, rows

pytestmark = pytest.mark.filterwarnings("error::simsat.errors.SimsatWarning")

CAR, PLANE = [-31.2, -31.197, -31.194], [-31.2, -31.182, -31.164]
HILL = [420, 435, 450]
SITES = [(41.51, -99.255), (-14.25, -170.75), (13.5, 144.8)]
E7 = "{e7},-643000000,{alt}000"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def saved(source):
        if "\n" not in source:
            return INPUTS / source
        path.write_text(source, "utf-8")
        return path

    path = tmp_path_factory.mktemp("layouts") / "a.txt"
    return saved


def track(path, start=None, speed_m_s=None, **options):
    keys = {"start": start, "speed_m_s": speed_m_s, "options": FileOptions(**options)}
    (only,) = read_tracks(path, WGS84, height_m=0, **keys).values()
    return only


def assert_passes(track, latitude_deg, altitude_m):
    latitude, longitude, altitude = places(track)
    assert latitude == pytest.approx(latitude_deg, abs=1e-6)
    assert longitude == pytest.approx(-64.3, abs=1e-6)
    assert altitude == pytest.approx(altitude_m, abs=0.02)
    assert track.end_s == pytest.approx(60, abs=0.01)


def snapshots():
    """aircraft.json, saved again and again. Each position is some seconds old."""
    for k in range(7):
        plane = {"hex": "a", "alt_baro": 9000, "lat": -31.2 + 0.006 * k, "lon": -64.3}
        yield json.dumps(
            {"now": 1772618400 + 10 * k + k % 3, "aircraft": [plane | {"seen_pos": k % 3}]}
        )


IPHONE = [{"startTime": "2026-03-04T07:00:00-03:00", "timelinePath": [
    {"point": f"geo:{latitude},-64.3", "durationMinutesOffsetFromStartTime": str(minutes)}
    for minutes, latitude in enumerate(CAR[::2])
]}]  # fmt: skip
DATED = {
    "dump1090": ("dump1090_slow.csv", CAR, 2743.2),
    "old dump1090": (
        rows("now,hex,altitude,seen,lat,lon", "{unix},a,9000,0,{lat},-64.3"),
        CAR,
        2743.2,
    ),
    "converted": (rows("t,alt_baro (m),lat,lon", "{unix},{alt},{lat},-64.3"), CAR, HILL),
    "thousands": (rows("t;alt_baro;lat;lon", "{unix};9.000;{lat};-64.3"), CAR, 2743.2),
    "snapshots": ("\n".join(snapshots()), PLANE, 2743.2),
    "trace": ("readsb_trace.json", PLANE, 2743.2),
    "mavlink": ("mavlink_position.csv", CAR, [3, 6, 9]),
    "gps_raw_int": (rows("time_usec,lat,lon,alt,eph", "{unix}000000," + E7 + ",90"), CAR, HILL),
    "mavlink in SI": (
        rows("timestamp,time_boot_ms,lat,lon,alt,relative_alt", "{unix},1,{lat},-64.3,{alt}.001,0"),
        CAR,
        HILL,
    ),
    "timeline": ("timeline.json", CAR, 0),
    "iphone": (json.dumps(IPHONE, indent=1), CAR, 0),
    "comments": ("commented.geojson", CAR, HILL),
}
UNDATED = {
    "dji": ("dji_flight.csv", {}),
    "boot": ("boot_nanoseconds.csv", {"units": {"time": "ns"}}),
    "android": (
        rows("elapsedRealtimeNanos,lat,lon,alt", "3214{t:02}789012345,{lat},-64.3,{alt}"),
        {},
    ),
    "mavlink": (rows("time_boot_ms,lat,lon,alt,relative_alt", "9{t:02}000," + E7 + ",0"), {}),
    "px4": (
        rows("timestamp,lat,lon,alt,alt_ellipsoid,eph", "17{t:02}000000,{lat},-64.3,{alt},0,1"),
        {},
    ),
    "u-blox": (rows("iTOW,lat,lon,hMSL", "{tow}000," + E7), {}),
}


@pytest.mark.parametrize("name", DATED)
def test_a_layout_gives_the_units_and_the_date(saved, name):
    source, *truth = DATED[name]
    assert_passes(track(saved(source), START), *truth)


@pytest.mark.parametrize("name", UNDATED)
def test_a_loggers_own_clock_gives_no_date(saved, name):
    source, options = UNDATED[name]
    assert_passes(track(saved(source), **options), CAR, HILL)
    with pytest.raises(InputError, match=r"has no dates|give its zone"):
        track(saved(source), START, **options)


def test_dji_puts_the_month_first_and_the_user_comes_before_a_layout():
    assert_passes(track(INPUTS / "dji_flight.csv", START, units={"time": "UTC-3"}), CAR, HILL)
    assert_passes(track(INPUTS / "dump1090_slow.csv", units={"altitude": "m"}), CAR, 9000)


@seed(32)
@given(st.floats(2, 7.5), st.sampled_from([1e3, 1e6, 1e9]), st.sampled_from([0.5, 1, 10]))
def test_no_clock_since_boot_passes_for_another_in_silence(saved, log_uptime_s, per_second, step_s):
    times = [
        round((10**log_uptime_s + step_s * k) * per_second) for k in range(round(30 / step_s) + 1)
    ]
    lines = [f"{t},{48 + 1e-4 * step_s * k:.7f},11" for k, t in enumerate(times)]
    try:
        assert track(saved("\n".join(["time,lat,lon", *lines]))).end_s == pytest.approx(30)
    except (InputError, SimsatWarning) as question:
        assert "units = { time" in str(question)


@pytest.mark.parametrize(
    ("source", "question"),
    [
        ("boot_nanoseconds.csv", "year 1980, and it hardly moves"),
        (rows("t,lat,lon", "{t},-0.5445{k}2,-1.122247"), "may be radians"),
        (rows("t,lat (e7),lon (e7),alt", "{t},{e7},-643000000,3000"), '"mm"'),
        (rows("t,callsign,alt,speed,lat,lon", "{t},A,9000,21.6,{lat},-64.3"), "read as feet"),
        (rows("time_boot_ms,lat,lon,alt,relative_alt", "{t}000,{lat},-64.3,{alt},0"), "read as mm"),
    ],
    ids=range(5),
)
def test_a_unit_that_nothing_settles_is_asked_for(saved, source, question):
    with pytest.raises((InputError, SimsatWarning), match=question):
        track(saved(source))


@pytest.mark.parametrize("name", ["unordered_parts.geojson", "shapes.txt"])
def test_a_route_is_followed_in_its_own_order(name):
    assert_passes(track(INPUTS / name, speed_m_s=11.087), CAR, 0)


def as_file(kind, parts):
    if kind == "kml":
        lines = (" ".join(f"{x},{y}" for x, y in part) for part in parts)
        body = "".join(
            f"<LineString><coordinates>{each}</coordinates></LineString>" for each in lines
        )
        return f"<kml><Placemark><MultiGeometry>{body}</MultiGeometry></Placemark></kml>\n"
    if kind == "gpx":
        lines = ("".join(f'<trkpt lat="{y}" lon="{x}"/>' for x, y in part) for part in parts)
        return f"<gpx><trk><trkseg>{'</trkseg><trkseg>'.join(lines)}</trkseg></trk></gpx>\n"
    shapes = [("MultiLineString", parts)] if kind == "parts" else [("LineString", p) for p in parts]
    features = [{"geometry": {"type": name, "coordinates": places}} for name, places in shapes]
    return json.dumps({"features": features}) + "\n"


@seed(32)
@given(
    st.permutations(range(6)),
    st.sets(st.integers(0, 5), max_size=2),
    st.sampled_from(["kml", "gpx", "parts", "features"]),
)
def test_parts_in_any_order_and_a_few_backwards_make_one_route(saved, order, backwards, kind):
    parts = [[[-64.3, round(-31.2 + 0.001 * (k + end), 6)] for end in (0, 1)] for k in order]
    parts = [part[::-1] if k in backwards else part for k, part in enumerate(parts)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*out of order")
        assert_passes(track(saved(as_file(kind, parts)), speed_m_s=11.087), CAR, 0)


def test_a_route_there_and_back_stays_and_a_branch_is_pointed_out(saved):
    a, b, c, d = [0, 50], [0, 50.001], [0, 50.002], [0.001, 50.001]
    there_and_back = [[a, b], [b, c], [c, b], [b, a]]
    assert track(saved(as_file("parts", there_and_back)), speed_m_s=1).end_s == pytest.approx(
        445, abs=1
    )
    with pytest.warns(SimsatWarning, match="across gaps"):
        track(saved(as_file("parts", [[a, b, c, [0, 50.003], [0, 50.006]], [b, d]])), speed_m_s=1)


@pytest.mark.parametrize("name", ["stops.txt", "dms_as_times.xlsx", "dump1090_aircraft.json"])
def test_sites(name):
    sites = read_sites(INPUTS / name)
    assert np.allclose([(each.latitude_deg, each.longitude_deg) for each in sites], SITES, 0, 1e-9)
    if "aircraft" not in name:
        assert [each.name for each in sites] == ["Alder", "Birch", "Cedar"]
        return
    motions = [(each.altitude_m, each.speed_m_s, each.heading_deg) for each in sites]
    assert np.allclose(motions, [(2743.2, 66.52, course) for course in (90, 180, 270)], 0, 0.01)


def test_aircraft_that_lack_a_value_or_a_place(saved):
    planes = [
        {"hex": "a", "flight": "ONE ", "alt_geom": 1000, "alt_baro": 900, "lat": 1, "lon": 20},
        {"hex": "b", "alt_geom": 2000, "lat": 2, "lon": 20},
        {"hex": "c", "alt_baro": 3000, "lat": 3, "lon": 20},
        {"hex": "d", "alt_baro": "ground", "lat": 4, "lon": 20},
        {"hex": "e", "alt_geom": 5000},
    ]
    with pytest.warns(SimsatWarning, match="skipped 1 site"):
        sites = read_sites(saved(json.dumps({"now": 1, "aircraft": planes}) + "\n"))
    assert [each.name for each in sites] == ["ONE", "b", "c", "d"]
    assert [each.altitude_m for each in sites] == pytest.approx([304.8, 609.6, 914.4, None])


def test_slow_aircraft_of_no_known_layout_may_be_in_feet(saved):
    with pytest.warns(SimsatWarning, match="read as metres"):
        read_sites(saved("callsign,altitude,speed (kt),lat,lon\nA,900,29,41,-99\n"))

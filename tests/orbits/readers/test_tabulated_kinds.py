"""Identity, frames' epochs, useable times, leap seconds and other layouts of tabulated orbits."""

import re

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from simsat.errors import InputError, SimsatWarning
from simsat.geometry.earth import WGS84
from simsat.orbits.readers.horizon_files import read_horizon
from tests.inputs import INPUTS
from tests.orbits.readers.test_tabulated import (
    FRAMES,
    TIMESCALE,
    error_m,
    scenario,
    segment,
    stamp,
    states,
)

pytestmark = pytest.mark.filterwarnings("error::simsat.errors.SimsatWarning")

DEMO_1 = np.array([(52.010, -165.831, 557.1), (44.539, -140.966, 555.5)])
GMAT, SP3 = ((INPUTS / name).read_text() for name in ("gmat_report.txt", "five_epochs.sp3"))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def saved(text):
        path.write_text("CCSDS_OEM_VERS = 2.0\n" + text if text.startswith("META") else text)
        return path

    path = tmp_path_factory.mktemp("orbits") / "a.txt"
    return saved


def assert_are_the_demos(path, names):
    found = scenario(path, 301).satellite_states(np.array([0.0, 300.0]))
    assert sorted(set(found["satellite"])) == names
    for k, name in enumerate(names):
        places = WGS84.geodetic(found.filter(satellite=name).select("x_m", "y_m", "z_m").to_numpy())
        misses = np.transpose(places) / [1, 1, 1e3] - DEMO_1 - [0, 90 * k, 0]
        assert np.all(np.abs(misses) < [0.002, 0.002, 0.1])  # the truth's rounding, and UT1


def with_keys(text, **keys):
    return text.replace("META_STOP", "".join(f"{k} = {v}\n" for k, v in keys.items()) + "META_STOP")


@pytest.mark.parametrize(
    ("name", "satellites"),
    [
        ("same_name_files.zip", ["2026-900A", "2026-900B"]),
        ("frame_epoch.oem", ["DEMO-1"]),
        ("leap_second.oem", ["DEMO-1"]),
        ("five_epochs.sp3", ["L01"]),
        ("gmat_report.txt", ["DEMO1"]),
        ("z_first.csv", ["z_first"]),
    ],
)
def test_the_samples(name, satellites):
    assert_are_the_demos(INPUTS / name, satellites)


@pytest.mark.parametrize("name", ["UNKNOWN", "DEMO"])
def test_two_places_at_one_time_are_two_objects(saved, name):
    text = (INPUTS / "same_name_segments.oem").read_text().replace("UNKNOWN", name)
    with pytest.warns(SimsatWarning, match="different orbits at the same times"):
        assert_are_the_demos(saved(text), [f"{name}-1", f"{name}-2"])


def test_overlapping_segments_of_one_orbit_are_one_object(saved):
    parts = (segment(np.arange(t_s, t_s + 601, 60), name="UNKNOWN") for t_s in (0, 330))
    assert error_m(saved("".join(parts)), 900) < 25


@pytest.mark.parametrize("frame", ["TEME", "MOD", "TOD"])
def test_a_frame_stands_as_at_its_epoch_by_skyfield(saved, frame):
    t_s, turn = np.arange(0, 601, 60), FRAMES[frame].rotation_at(TIMESCALE.utc(2011, 5, 6))
    turned = (states(t_s, "EME2000").reshape(-1, 3) @ turn.T).reshape(-1, 6)
    lines = "".join(
        f"{stamp(t)} {' '.join(map(str, row))}\n" for t, row in zip(t_s, turned, strict=True)
    )
    head = segment(t_s, frame).partition("COMMENT")[0]
    assert error_m(saved(with_keys(head, REF_FRAME_EPOCH="2011-05-06T00:00:00") + lines)) < 25


@seed(32)
@settings(max_examples=12)
@given(st.integers(1, 119), st.integers(5, 400))
def test_a_run_may_fill_the_useable_times_whatever_the_states_times(saved, early_s, length_s):
    keys = {"USEABLE_START_TIME": stamp(0), "USEABLE_STOP_TIME": stamp(length_s)}
    path = saved(with_keys(segment(np.arange(-120 - early_s, 700, 120)), **keys))
    assert error_m(path, length_s) < 25
    with pytest.raises(InputError, match="starts outside the table"):
        error_m(path, 5, simulation={"start": stamp(-1) + "Z"})


def test_sp3s_time_systems_and_its_least_length(saved):
    with pytest.warns(SimsatWarning, match="GLO is read as UTC"):
        assert error_m(saved(SP3.replace("cc UTC", "cc GLO")), 400) < 25
    in_gps_time = re.sub(r"(?m)^(\*.*) 0\.0{8}$", r"\g<1>18.00000000", SP3)
    start = {"start": stamp(0) + "Z"}
    assert error_m(saved(in_gps_time.replace("cc UTC", "cc IRN")), 400, simulation=start) < 25
    with pytest.raises(InputError, match="too few epochs"):
        error_m(saved(re.sub(r"(?m)^V.*\n", "", SP3)))


@pytest.mark.parametrize(("scale", "ahead_s"), [("UTC", 0), ("TAI", 37), ("A1", 37.0343817)])
def test_gmat_with_its_day_count_and_two_spacecraft(saved, scale, ahead_s):
    t_s = np.arange(0, 601, 37.5)
    days = 61103 - 29999.5 + (36000 + ahead_s + t_s) / 86400  # 2026-03-04 is MJD 61103
    x, y, z = states(t_s).T[:3]
    header = f"A.{scale}ModJulian A.X A.EarthMJ2000Ec.X " + " ".join(
        f"{name}.EarthFixed.{axis}" for name in "AB" for axis in "XYZ"
    )
    lines = (" ".join(map(str, row)) for row in zip(days, x, x, x, y, z, -y, x, z, strict=True))
    path = saved("\n".join([header, *lines]))
    assert_are_the_demos(path, ["A", "B"])
    assert error_m(path, 500, names=["A"], simulation={"start": stamp(0.001)[:-7] + "Z"}) < 25
    with pytest.raises(InputError, match="in EarthMJ2000Eq"):
        error_m(saved(GMAT.replace("2000Eq", "2000Ec")))


def assert_is_the_mask(path):
    points = dict(read_horizon(path))
    assert [points[a] for a in (0, 90, 180, 270)] == pytest.approx([5, 20, 35, 10], abs=1e-3)


def test_the_horizons_of_grass_and_pvgis(saved):
    grass = (INPUTS / "grass_horizon.csv").read_text()
    with pytest.warns(SimsatWarning, match="in radians and azimuths anticlockwise from east"):
        assert_is_the_mask(saved(grass))
    assert_is_the_mask(saved("# radians, anticlockwise from east\n" + grass))
    compass = "azimuth,horizon_height\n0,5\n90,20\n180,35\n270,10\n"
    with pytest.warns(SimsatWarning, match="in degrees and azimuths anticlockwise"):
        read_horizon(saved(compass))
    assert_is_the_mask(saved("# degrees, clockwise from north\n" + compass))
    with pytest.warns(SimsatWarning, match="may be radians"):
        read_horizon(saved(grass.replace("horizon_height", "elevation")))
    assert_is_the_mask(INPUTS / "pvgis_list.txt")
    assert_is_the_mask(saved("5,20,35,10\n"))
    assert_is_the_mask(saved("az,el,note\n0,5,a\n90,20,b\n180,35,c\n270,10,d\n"))

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skyfield.api import wgs84
from skyfield.sgp4lib import theta_GMST1982

from simsat.errors import InputError
from simsat.geometry.earth import SPHERE, WGS84
from simsat.geometry.frames import Motion, compass_deg, into_frame, local_frame, look
from simsat.geometry.time import Epoch, grid_times
from simsat.mobility.great_circles import GreatCircle

latitudes, longitudes = st.floats(-90, 90), st.floats(-180, 180)


@given(latitudes, longitudes, st.floats(-500, 4e7))
def test_geodetic_coordinates_match_skyfield_and_come_back(latitude, longitude, altitude):
    position = WGS84.position_ecef_m(latitude, longitude, altitude)
    expected = wgs84.latlon(latitude, longitude, altitude).itrs_xyz.m
    assert np.allclose(position, expected, rtol=0, atol=1e-6)
    assert np.allclose(
        WGS84.position_ecef_m(*WGS84.geodetic(position)), position, rtol=0, atol=1e-5
    )


@given(latitudes, longitudes)
def test_local_frame_is_right_handed_and_orthonormal(latitude, longitude):
    frame = local_frame(WGS84.up(WGS84.position_ecef_m(latitude, longitude)))
    assert np.allclose(frame @ frame.T, np.eye(3), atol=1e-12)
    assert np.linalg.det(frame) == pytest.approx(1)


def test_look_angles_match_a_case_solved_by_hand():
    terminal = Motion(SPHERE.position_ecef_m([0.0], [0.0]), np.zeros((1, 3)))
    satellite = Motion(terminal.position_m + np.array([3e5, -4e5, 0]), np.array([[0, 1000.0, 0]]))
    seen = look(SPHERE, terminal, satellite)
    assert seen.azimuth_deg == pytest.approx([270])
    assert seen.elevation_deg == pytest.approx([36.8699])
    assert seen.range_rate_m_s == pytest.approx([-800])
    assert seen.doppler_hz(299_792_458.0) == pytest.approx([800])


def test_rotation_angle_is_sidereal_time():
    epoch = Epoch(datetime(2026, 4, 27, 12, tzinfo=UTC))
    days = np.array([0.0, 30.0])
    expected, _ = theta_GMST1982(2461158.0, days)
    error = (epoch.rotation_angle_rad(days * 86400) - expected + np.pi) % (2 * np.pi) - np.pi
    assert np.abs(error).max() < 1e-9  # 7 mm at the equator


def test_grids_share_their_common_instants():
    assert list(grid_times(0, 0.3, 0.1)) == [0, 0.1, 0.2]
    late = 30 * 86400.0
    assert set(grid_times(late, late + 3, 0.3)) <= set(grid_times(late, late + 3, 0.001))


@given(st.floats(-89, 89), longitudes, st.floats(0, 359), st.floats(0.1, 300))
def test_a_great_circle_keeps_its_speed_and_altitude(latitude, longitude, heading, speed):
    track = GreatCircle(WGS84, latitude, longitude, 1000, speed, heading)
    t_s = np.linspace(0, 3e5, 101)
    motion = track.motion(t_s)
    assert np.allclose(np.linalg.norm(motion.velocity_m_s, axis=1), speed, rtol=1e-6)
    assert np.allclose(WGS84.geodetic(motion.position_m)[2], 1000, atol=1e-4)
    slope = (track.motion(t_s + 0.5).position_m - track.motion(t_s - 0.5).position_m) / 1.0
    assert np.allclose(slope, motion.velocity_m_s, atol=1e-6)
    east, north, _ = into_frame(local_frame(WGS84.up(motion.position_m[0])), motion.velocity_m_s[0])
    assert (compass_deg(east, north) - heading + 180) % 360 - 180 == pytest.approx(0, abs=1e-6)


def test_a_meridian_leads_over_the_pole():
    quadrant_m = 10_001_965.729  # WGS-84's, from the equator to the pole
    track = GreatCircle(WGS84, 0, 170, 0, 250, 0)
    latitude, longitude, _ = WGS84.geodetic(
        track.motion(np.array([1, 2]) * quadrant_m / 250).position_m
    )
    assert latitude == pytest.approx([90, 0], abs=1e-7)
    assert longitude[1] == pytest.approx(-10)


def test_the_equator_leads_over_the_date_line():
    track = GreatCircle(SPHERE, 0, 179, 0, 100, 90)
    t_s = np.radians([2.0]) * SPHERE.radius_m / 100
    assert SPHERE.geodetic(track.motion(t_s).position_m)[1] == pytest.approx([-179])


def test_bad_places_are_refused():
    with pytest.raises(InputError, match="latitude_deg 120"):
        GreatCircle(WGS84, 120, 40)

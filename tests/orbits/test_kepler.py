from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from simsat.errors import InputError
from simsat.geometry.earth import SPHERE, WGS84
from simsat.geometry.frames import attitude_deg, look
from simsat.geometry.time import Epoch
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits.designs import PRESETS, Geostationary, Walker
from simsat.orbits.ephemeris import Ephemeris, Fleet
from simsat.orbits.kepler import KeplerConstellation

QUADRIGA = pl.read_csv(
    Path(__file__).parents[1] / "data/quadriga_circular_orbits.csv", infer_schema_length=None
)


@pytest.mark.parametrize("row", QUADRIGA.to_dicts())
def test_circular_orbits_match_quadriga(row):
    earth = replace(SPHERE, gm_m3_s2=398601.2e9)
    angles = ("inclination_deg", "raan_deg", "arg_periapsis_deg", "true_anomaly_deg")
    orbit = KeplerConstellation(
        ["s"], earth, Epoch(), semi_major_axis_m=row["a_km"] * 1e3, **{k: row[k] for k in angles}
    )
    t_s = np.array([float(row["t_s"])])
    satellite = Ephemeris(orbit, t_s[0], t_s[0]).motion(np.array([0]), t_s)
    terminal = GreatCircle(earth, row["site_lat_deg"], row["site_lon_deg"]).motion(t_s)
    ours = {
        "i": orbit.positions_inertial_m(t_s)[0, 0],
        "r": satellite.position_m[0],
        "q": look(earth, terminal, satellite).local_m[0],
    }
    for frame, position in ours.items():
        assert np.linalg.norm(position - [row[f"{axis}{frame}_km"] * 1e3 for axis in "xyz"]) < 1
    attitude = np.ravel(attitude_deg(earth.up(terminal.position_m), satellite))
    assert attitude == pytest.approx(
        [row["bank_deg"], row["tilt_deg"], row["heading_deg"]], abs=0.02
    )


@pytest.mark.parametrize("e", [0.01, 0.3, 0.74, 0.95])
def test_eccentric_orbits_match_numerical_integration(e):
    earth, a, anomaly = replace(WGS84, j2=0.0), 6.9e6 / (1 - e), np.radians(-100)
    orbit = KeplerConstellation(
        ["s"], earth, Epoch(), semi_major_axis_m=a, eccentricity=e, inclination_deg=63.4,
        raan_deg=40, arg_periapsis_deg=270, true_anomaly_deg=-100,
    )  # fmt: skip
    p, gm = a * (1 - e * e), earth.gm_m3_s2
    turn = Rotation.from_euler("ZXZ", [40, 63.4, 270], degrees=True)
    position = turn.apply([np.cos(anomaly), np.sin(anomaly), 0]) * p / (1 + e * np.cos(anomaly))
    velocity = turn.apply([-np.sin(anomaly), e + np.cos(anomaly), 0]) * np.sqrt(gm / p)
    end_s = 1.2 * 2 * np.pi * np.sqrt(a**3 / gm)
    t_s = np.unique([*np.linspace(0, 4000, 301), *np.linspace(0, end_s, 300)])
    truth = solve_ivp(
        lambda _, y: [*y[3:], *(-gm * y[:3] / np.linalg.norm(y[:3]) ** 3)],
        (0, end_s), [*position, *velocity], "DOP853", t_s, rtol=1e-13, atol=1e-9,
    ).y[:3].T  # fmt: skip
    assert np.linalg.norm(orbit.positions_inertial_m(t_s)[0] - truth, axis=1).max() < 1
    interpolated = Ephemeris(orbit, 0, end_s).motion(np.zeros(len(t_s), int), t_s).position_m
    assert np.linalg.norm(interpolated - orbit.positions_ecef_m(t_s)[0], axis=1).max() < 1e-3


def test_a_sun_synchronous_plane_turns_once_a_year():
    orbit = KeplerConstellation(  # Landsat 8's orbit
        ["s"], WGS84, Epoch(), semi_major_axis_m=7077.7e3, inclination_deg=98.2
    )
    first, second = orbit.positions_inertial_m(86400 * 10 + np.array([0, 0.01]))[0]
    pole = np.cross(first, second)
    assert np.degrees(np.arctan2(pole[0], -pole[1])) == pytest.approx(9.856, rel=0.005)


def test_walker_pattern_by_hand():
    delta = Walker(1000, 90, 2, 2, 1).build("w", SPHERE, Epoch())
    assert delta.satellites == ("w-0-0", "w-0-1", "w-1-0", "w-1-1")
    directions = delta.positions_ecef_m(np.zeros(1))[:, 0] / (SPHERE.radius_m + 1e6)
    assert np.allclose(directions, [[1, 0, 0], [-1, 0, 0], [0, 0, 1], [0, 0, -1]])
    star = Walker(1000, 90, 2, 1, star=True).build("w", SPHERE, Epoch())
    assert np.allclose(star.positions_ecef_m(np.zeros(1))[1, 0], [0, SPHERE.radius_m + 1e6, 0])


def test_presets_have_their_published_sizes():
    size = {name: len(w.build(name, WGS84, Epoch()).satellites) for name, w in PRESETS.items()}
    assert sum(n for name, n in size.items() if name.startswith("starlink")) == 4408
    assert sum(n for name, n in size.items() if name.startswith("kuiper")) == 3236
    assert (size["oneweb"], size["iridium"]) == (588, 66)


def test_a_geostationary_satellite_is_exactly_at_rest():
    fleet = Fleet([PRESETS["iridium"].build("i", WGS84, Epoch()), Geostationary("g", WGS84, 90)])
    motion = Ephemeris(fleet, 0, 100).motion(np.array([66, 66]), np.array([3.3, 77.7]))
    assert np.allclose(motion.position_m, [0, 42_164_170, 0], atol=1)
    assert not motion.velocity_m_s.any()


def test_bad_orbits_are_refused():
    with pytest.raises(InputError, match="counts from the Earth's centre"):
        KeplerConstellation(["s"], WGS84, Epoch(), semi_major_axis_m=550e3)
    with pytest.raises(InputError, match="g is in two constellations"):
        Fleet([Geostationary("g", WGS84, 0), Geostationary("g", WGS84, 10)])

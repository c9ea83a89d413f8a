from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simsat
from simsat.geometry.earth import ROTATION_RATE_RAD_S, SPHERE, WGS84
from simsat.geometry.frames import look
from simsat.geometry.time import Epoch
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits.designs import Geostationary, Walker
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.horizon import Mask
from simsat.orbits.kepler import KeplerConstellation
from simsat.orbits.passes import find_passes, next_set_s
from tests.scenarios import tiny

PLAIN = replace(SPHERE, j2=0.0)
RADIUS_M = PLAIN.radius_m + 600e3
RATE = np.sqrt(PLAIN.gm_m3_s2 / RADIUS_M**3) - ROTATION_RATE_RAD_S
EQUATORIAL = KeplerConstellation(
    ["s"], PLAIN, Epoch(), semi_major_axis_m=RADIUS_M, true_anomaly_deg=-40
)


def passes_of(constellation, track, mask, start_s, end_s):
    return find_passes(Ephemeris(constellation, start_s, end_s), [track], [mask])


def half_width_s(mask_deg):
    mask = np.radians(mask_deg)
    return (np.arccos(PLAIN.radius_m / RADIUS_M * np.cos(mask)) - mask) / RATE


@pytest.mark.parametrize("mask_deg", [-20, 0, 10, 89.9])
def test_an_overhead_pass_by_hand(mask_deg):
    passes = passes_of(EQUATORIAL, GreatCircle(PLAIN, 0, 20), Mask(mask_deg), 0, 3000)
    middle_s = np.radians(60) / RATE
    assert passes.rise_s == pytest.approx([middle_s - half_width_s(mask_deg)], abs=1e-5)
    assert passes.set_s == pytest.approx([middle_s + half_width_s(mask_deg)], abs=1e-5)
    assert passes.max_elevation_deg == pytest.approx([90], abs=1e-4)


def test_a_pass_is_cut_to_the_span():
    track = GreatCircle(PLAIN, 0, 0)
    passes = passes_of(EQUATORIAL, track, Mask(10), 500.5, 600.5)
    assert (list(passes.rise_s), list(passes.set_s)) == ([500.5], [600.5])
    t_s = np.array([600.5])
    last = look(PLAIN, track.motion(t_s), Ephemeris(EQUATORIAL, 600, 601).motion([0], t_s))
    assert passes.max_elevation_deg == pytest.approx(last.elevation_deg, abs=1e-6)


def test_a_geostationary_pass_and_its_look_ahead_end_with_the_span():
    geo, track = Geostationary("g", WGS84, 10), GreatCircle(WGS84, 48, 11)
    passes = passes_of(geo, track, Mask(10), 0, 86400)
    assert (list(passes.rise_s), list(passes.set_s)) == ([0], [86400])
    assert list(next_set_s(geo, [track], Mask(10), np.zeros((2, 1), int), (5.0, 1e5))) == [1e5]


def test_look_ahead_finds_the_set():
    set_s = next_set_s(
        EQUATORIAL, [GreatCircle(PLAIN, 0, 0)], Mask(-30), np.zeros((2, 1), int), (0.0, 1e5)
    )
    assert set_s == pytest.approx([np.radians(40) / RATE + half_width_s(-30)], abs=1e-5)


def test_a_molniya_pass_with_two_peaks_is_one_pass():
    orbit = KeplerConstellation(
        ["m"], WGS84, Epoch(), semi_major_axis_m=26_562e3, eccentricity=0.74,
        inclination_deg=63.4, arg_periapsis_deg=270,
    )  # fmt: skip
    track, t_s = GreatCircle(WGS84, 40, 0), np.arange(0, 43000.0)
    seen = look(
        WGS84, track.motion(t_s), Ephemeris(orbit, 0, 43000).motion(0 * t_s.astype(int), t_s)
    )
    assert np.sum(np.diff(np.sign(np.diff(seen.elevation_deg))) < 0) == 2
    passes = passes_of(orbit, track, Mask(10), 0, 43000)
    assert passes.max_elevation_deg == pytest.approx([seen.elevation_deg.max()], abs=1e-3)


SHELL = Walker(780, 70, 5, 6, 1).build("w", WGS84, Epoch())
WALLS = [(0, 5), (80, 5), (80, 50), (130, 35), (130, 0), (300, 25)]


@given(
    st.floats(-90, 90), st.floats(-180, 180), st.sampled_from([0, 30, 900]),
    st.floats(-5, 40), st.sampled_from([[], WALLS]),
)  # fmt: skip
def test_passes_equal_brute_force(latitude, longitude, speed, mask_deg, horizon):
    track, mask = GreatCircle(WGS84, latitude, longitude, 0, speed, 45), Mask(mask_deg, horizon)
    ephemeris = Ephemeris(SHELL, 100, 2500)
    passes = find_passes(ephemeris, [track], [mask])
    satellite, t_s = (a.ravel() for a in np.meshgrid(np.arange(30), np.arange(100.0, 2500, 2)))
    seen = look(WGS84, track.motion(t_s), ephemeris.motion(satellite, t_s))
    inside = (
        (satellite[:, None] == passes.satellite)
        & (t_s[:, None] >= passes.rise_s)
        & (t_s[:, None] < passes.set_s)
    )
    assert np.array_equal(
        inside.sum(axis=1), seen.elevation_deg >= mask.elevation_deg(seen.azimuth_deg)
    )
    sampled_peak = np.where(inside, seen.elevation_deg[:, None], -90).max(axis=0)
    assert np.all(passes.max_elevation_deg >= sampled_peak - 1e-6)


def test_rise_and_set_do_not_depend_on_the_span():
    track = GreatCircle(WGS84, 50, 0, 0, 200, 10)
    whole = passes_of(SHELL, track, Mask(10), 0, 6000)
    halves = [passes_of(SHELL, track, Mask(10), *span) for span in [(0, 2222.2), (2222.2, 6000)]]
    for column in ("rise_s", "set_s"):
        joined = {t for half in halves for t in getattr(half, column)} - {2222.2}
        assert joined == set(getattr(whole, column))


def test_the_peak_on_a_turning_track_is_the_true_one_for_any_block():
    """Under a slow satellite the terminal's turns give elevation several maxima in one interval."""
    shell = {"kind": "walker_delta", "altitude_km": 20200, "inclination_deg": 180}
    walk = {
        "waypoints": [[50.9233015, -0.0009223], [50.922196, -0.0016476], [50.923005, 0.0001105]],
        "waypoint_times_s": [1, 10, 20],
    }
    settings = {"simulation.duration_s": 30, "simulation.step_s": 0.01, "channel.model": "none"}
    shell |= {"planes": 1, "satellites_per_plane": 1}
    scenario = tiny(settings, constellation=shell, terminal=walk)
    for block_s in (30, 6, 7.3):
        with pytest.warns(simsat.SimsatWarning, match="It stays there"):
            run = simsat.run(scenario.with_settings({"simulation.block_s": block_s}))
        highest_deg = run.links.collect()["elevation_deg"].max()
        # The column is rounded to a millionth of a degree.
        assert run.passes.collect()["max_elevation_deg"][0] == pytest.approx(highest_deg, abs=1e-6)


def test_threads_that_share_one_terminals_satellites_find_the_same_passes(monkeypatch):
    scenario = simsat.Scenario.from_file("drive", {"output.tables": ["passes"]})
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SIMSAT_THREADS", threads)
        found.append(simsat.run(scenario).passes.collect())
    assert len(found[0]) > 300 and found[0].equals(found[1])

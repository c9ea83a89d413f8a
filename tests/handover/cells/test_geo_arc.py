"""Keeping away from the geostationary arc."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.geometry.earth import WGS84
from simsat.link.sending import arc_separation_deg
from tests.scenarios import SHELL, tiny

SITE = {"name": "site", "latitude_deg": 20.0, "longitude_deg": 10.0, "height_m": 0}
LONGITUDES = np.radians(np.arange(0, 360, 0.05))
ARC_M = 42_164_170 * np.stack([np.cos(LONGITUDES), np.sin(LONGITUDES), 0 * LONGITUDES], axis=-1)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def searched_deg(place_m, satellites_m):
    arc = unit(ARC_M - place_m)
    cosines = unit(satellites_m - place_m) @ arc[arc @ place_m > 0].T
    return np.degrees(np.arccos(cosines.max(axis=1, initial=-1)))


@pytest.mark.parametrize("latitude_deg", [-60, 0, 3, 35, 78, 89])
def test_the_separation_equals_a_search_of_the_whole_arc(latitude_deg):
    place_m = np.ravel(WGS84.position_ecef_m(latitude_deg, 40.0, 0.0))
    sights = unit(np.random.default_rng(1).normal(size=(200, 3)))
    satellites_m = place_m + 1e6 * sights[sights @ place_m > 0]
    found = arc_separation_deg(np.tile(place_m, (len(satellites_m), 1)), satellites_m)
    # The search's own points are 0.06° apart, as seen from the ground.
    np.testing.assert_allclose(found, searched_deg(place_m, satellites_m), atol=0.06)


def scenario(policy, angle_deg, constellation=SHELL):
    settings = {"simulation.duration_s": 3600, "channel.model": "none"}
    settings |= {"handover.policy": policy, "handover.geo_arc_deg": angle_deg}
    return tiny(settings, constellation=constellation, terminal=SITE)


def least_separation_deg(run):
    served = run.links.filter("serving", pl.col("t_s") % 5 == 0).collect()
    states = served.join(run.scenario.satellite_states(served["t_s"]), on=["t_s", "satellite"])
    place_m = np.ravel(WGS84.position_ecef_m(20.0, 10.0, 0.0))
    return searched_deg(place_m, states.select("x_m", "y_m", "z_m").to_numpy()).min()


@pytest.mark.parametrize("policy", ["highest_elevation", "sticky", "t1"])
def test_no_policy_is_served_from_near_the_arc(policy):
    assert least_separation_deg(simsat.run(scenario(policy, 0))) < 5
    run = simsat.run(scenario(policy, 15))
    assert 15 <= least_separation_deg(run) < 20
    cut = simsat.run(run.scenario.with_settings({"simulation.block_s": 333}))
    assert_frame_equal(cut.handovers, run.handovers, check_exact=True)
    if policy == "t1":
        assert "set" not in run.handovers.filter(event="handover").collect()["reason"]


def test_a_geostationary_satellite_is_not_barred():
    run = simsat.run(scenario("sticky", 15, {"kind": "geo", "longitude_deg": 0}))
    assert run.links.collect()["serving"].all()

"""What `links` logs is what the paths are given."""

import numpy as np
import pytest

import simsat
from simsat import InputError, SimsatWarning
from simsat.antennas.dish import Dish
from simsat.channel.parameters.environment import ASA, ESA
from tests.channel import builders as make


@pytest.mark.parametrize("cap_gain", [False, True])
def test_no_logged_spread_is_wider_than_paths_can_have(cap_gain):
    """Dense urban has the widest deviations, and K down to −10 dB."""
    labels = simsat.drops(
        4000, environment="dense_urban", elevation_deg=(10, 90), altitude_km=600, cap_gain=cap_gain
    ).labels
    scattered = 1 / (1 + 10 ** (labels["k_factor_db"].fill_null(-300).to_numpy() / 10))
    assert np.max(labels["asa_deg"].to_numpy() / np.sqrt(scattered)) < 120.001
    assert labels["asa_deg"].max() == pytest.approx(100.0)
    assert labels["esa_deg"].max() < 65.0


def test_only_impossible_spreads_are_cut():
    geometry, draws = make.random_links(2000), make.large_scale_model("urban", "nlos")
    drawn = make.sample(draws, geometry, [2e9]).values
    logged = make.channel("urban", "nlos").large_scale(geometry).values
    drawn[..., [ASA, ESA]] = np.minimum(drawn[..., [ASA, ESA]], np.log10([100.0, 46.0]))
    np.testing.assert_allclose(logged, drawn)


@pytest.mark.parametrize("elevation_deg", [80.0, 89.0, 90.0])
def test_a_narrow_beam_gives_the_logged_gain_near_the_zenith(elevation_deg):
    """TR 38.821's set 1 in Ka band, at 600 km, over the environment with the widest ASD."""
    geometry = make.geometry_at(make.places(1000), elevation_deg, range_m=6e5)
    channel, dish = make.channel("rural", "nlos", carriers=(20e9,)), Dish(0.5)
    wide, narrow = (
        channel.snapshots(geometry, make.mounts(geometry, make.isotropic_rhcp, tx, "terminal"))
        for tx in (make.isotropic_rhcp, dish)
    )
    lit = np.sum(np.abs(narrow.coefficients) ** 2, -1) / np.sum(np.abs(wide.coefficients) ** 2, -1)
    loss_db = -10 * np.log10(lit.mean() / dish.peak_gain(20e9))
    make.show(f"{elevation_deg}°: mean power below the direct path's gain, dB", loss_db)
    assert abs(loss_db) < 0.2


def renewals(**keys):
    """Of a slot: along 300 m of road, and while a satellite crosses about 45° of the sky."""
    options = {"environment": "urban", "state": "nlos", "samples": 300, **keys}
    road = simsat.drops(8, altitude_km=35786, interval_s=1.0, speed_m_s=1.0, **options)
    sky = simsat.drops(8, altitude_km=600, elevation_deg=85, interval_s=0.3, **options)
    ids = np.array([[each.cir(k).path_id[:, 1::3] for k in range(8)] for each in (road, sky)])
    return np.count_nonzero(np.diff(ids, axis=2), axis=2).mean(axis=(1, 2))


def test_the_life_of_clusters_is_a_setting():
    # A line crosses 4/π edges of a square grid in each width.
    expected = 4 / np.pi * np.array([300 / 10, 45 / 5])
    assert renewals(cluster_life_m=10, cluster_life_deg=5) == pytest.approx(expected, rel=0.2)


def test_a_life_that_outlasts_the_spreads_warns():
    with pytest.warns(SimsatWarning, match="Lower cluster_life_m"):
        simsat.drops(1, cluster_life_m=500)


def test_only_the_stochastic_model_takes_a_life():
    with pytest.raises(InputError, match='need model = "stochastic"'):
        simsat.drops(1, model="scatterer", cluster_life_deg=30)

"""The scatterer model has Table II's scatterers, fixed to the ground."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from simsat.channel.large_scale.lsp_model import LargeScaleModel
from simsat.channel.models.channel_model import (
    ARRIVAL_AZIMUTH,
    DELAY,
    DEPARTURE_AZIMUTH,
    DEPARTURE_ELEVATION,
)
from simsat.channel.models.scatterers import TABLE_II, ScattererModel, Scatterers, TruncatedNormal
from simsat.channel.parameters.parameter_table import load_environment
from simsat.channel.spreads import path_spreads
from simsat.errors import InputError
from simsat.geometry.frames import into_frame
from tests.channel import builders as make
from tests.channel.builders import geometry_at, places, random_links, show

OWN_ROW = Scatterers(25, TruncatedNormal(20, 90, 60, 15), TruncatedNormal(5, 40, 10, 12))


def model_of(row, state="nlos"):
    return ScattererModel(make.large_scale_model("urban", state), row)


def clusters_of(model, geometry):
    return model.clusters(geometry, [2e9], make.channel_of(model).large_scale(geometry))


def distance_from(values, row):
    """Kolmogorov's: the largest gap between the two cumulative distributions."""
    limits = (row.min - row.mean) / row.std, (row.max - row.mean) / row.std
    return stats.kstest(values.ravel(), stats.truncnorm(*limits, row.mean, row.std).cdf).statistic


@pytest.mark.parametrize("row", [*TABLE_II.values(), OWN_ROW], ids=[*TABLE_II, "own"])
def test_scatterers_have_their_row_s_distributions(row):
    geometry = random_links(3000)
    clusters = clusters_of(model_of(row), geometry)
    local_m = into_frame(geometry.local_frame[:, None], clusters.scatterer_m.mT)
    assert local_m.shape[1] == row.count
    distance = distance_from(np.hypot(local_m[..., 0], local_m[..., 1]), row.distance_m)
    height = distance_from(local_m[..., 2] + 1.5, row.height_m)
    azimuth = stats.kstest(
        clusters.table[:, ARRIVAL_AZIMUTH, 1:].ravel() / 360, "uniform"
    ).statistic
    show("Kolmogorov distance of distance, height and azimuth", distance, height, azimuth)
    # Chance alone gives up to 0.012. A terminal is also off its cell's middle.
    assert max(distance, height, azimuth) < 0.02
    assert clusters.share[0].mean(axis=0) == pytest.approx(1 / row.count, rel=0.05)


def test_all_satellites_share_the_scatterers():
    model, up = model_of(TABLE_II["urban"], "auto"), places(100)
    low, high = (clusters_of(model, geometry_at(up, *sky)) for sky in ((15, 10), (70, 200)))
    assert np.array_equal(low.scatterer_m, high.scatterer_m)
    assert np.array_equal(low.share, high.share)
    assert not np.allclose(low.table[:, DELAY], high.table[:, DELAY], atol=1e-9)


def test_delays_and_departure_angles_are_geometric():
    geometry = random_links(50)
    clusters = clusters_of(model_of(TABLE_II["rural"]), geometry)
    near_m = into_frame(geometry.local_frame[:, None], clusters.scatterer_m.mT)
    far_m = near_m - geometry.look.local_m[:, None]
    excess_m = np.linalg.norm(near_m, axis=-1) + np.linalg.norm(far_m, axis=-1) - 1e6
    assert clusters.table[:, DELAY, 1:] * 299_792_458 == pytest.approx(excess_m, abs=1e-3)
    flat, direct = (v[..., 1] + 1j * v[..., 0] for v in (far_m, -geometry.look.local_m[:, None]))
    azimuth = np.angle(flat / direct, deg=True)
    elevation = (
        np.degrees(np.arctan2(far_m[..., 2], abs(flat))) + geometry.look.elevation_deg[:, None]
    )
    assert clusters.table[:, DEPARTURE_AZIMUTH, 1:] == pytest.approx(azimuth, abs=1e-6)
    assert clusters.table[:, DEPARTURE_ELEVATION, 1:] == pytest.approx(elevation, abs=1e-6)


def test_los_adds_a_free_space_path_to_the_nlos_power():
    geometry = random_links(50)
    los, nlos = (
        make.channel_of(model_of(OWN_ROW, state)).large_scale(geometry) for state in ("los", "nlos")
    )
    assert np.array_equal(los.scattered_gain, nlos.gain)
    assert np.array_equal(
        nlos.gain, make.sample(make.large_scale_model("urban", "nlos"), geometry, [2e9]).gain
    )
    assert -10 * np.log10(los.direct_gain) == pytest.approx(32.45 + 120 + 6.02, abs=0.01)


def test_logged_spreads_are_those_of_the_paths():
    channel = make.channel_of(model_of(OWN_ROW, "auto"), [2e9, 20e9])
    link = make.links(make.car(), make.leo(), np.arange(300.0))
    paths = channel.paths(link)
    logged = channel.spreads(link, channel.losses(link).large_scale)
    np.testing.assert_allclose(logged, path_spreads(paths.table, paths.power), rtol=1e-4)


def test_a_row_with_no_spread_is_a_ring():
    ring = Scatterers(4, TruncatedNormal(0, 500, 200, 0), TruncatedNormal(0, 20, 11.5, 0))
    geometry = random_links(50)
    scatterer_m = clusters_of(model_of(ring), geometry).scatterer_m.mT
    local_m = into_frame(geometry.local_frame[:, None], scatterer_m)
    assert local_m[..., 2] == pytest.approx(10.0, abs=0.01)
    # Within half the diagonal of a 50 m cell.
    assert np.hypot(local_m[..., 0], local_m[..., 1]) == pytest.approx(200.0, abs=40.0)


@pytest.mark.parametrize(
    "numbers",
    [
        (5, 1, 3, 1),
        (-1, 1, 0, 1),
        (0, 1, 0, -1),
        (0, np.inf, 1, 1),
        (0, 1, 9, 1),
        (0, 1, np.nan, 1),
    ],
)
def test_an_impossible_distribution_is_refused(numbers):
    with pytest.raises(InputError):
        TruncatedNormal(*numbers)


def test_an_impossible_count_or_environment_is_refused():
    with pytest.raises(InputError, match="1 to 1000"):
        replace(OWN_ROW, count=0)
    los_only = LargeScaleModel(replace(load_environment("urban"), nlos=None), 0, "los")
    with pytest.raises(InputError, match="no NLOS column"):
        ScattererModel(los_only, OWN_ROW)

"""No linear predictor beats the bound of TR 38.901's exponential correlation (7.4.4)."""

import numpy as np
import pytest

from simsat.channel.large_scale.lsp_model import POWER
from simsat.channel.lattices import Scales, draw_lattices, lattice_values
from simsat.channel.parameters.environment import KF, LSPS, PL
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.channel_setup import build_link_channel
from tests.channel import builders as make

MARGIN_DB = 1.5
FAMILIES = ("jaeckel", "tr38811")


def channel(parameters, name, state, **keys):
    return build_link_channel(ChannelSection(parameters=parameters, state=state, **keys), 0, name)


def road(step_m, count=12_000):
    return make.links(make.car_in_europe(10.0), make.geo(), np.arange(count) * step_m / 10).geometry


def shadowing_db(levels):
    return 10 * np.log10(levels.gain[0]) + levels.values[0, :, PL]


def error_db(series, ahead, taps=(8, 32, 128)):
    """The best predictor's error over the variance. It learns on the first half of the windows."""
    centred, errors = series - series.mean(), []
    for count in taps:
        windows = np.lib.stride_tricks.sliding_window_view(centred, count + ahead, axis=-1)
        train, test = np.array_split(windows.reshape(-1, count + ahead), 2)
        past = train[:, :count]
        weights = np.linalg.solve(past.T @ past, past.T @ train[:, -1])
        errors.append(np.mean((test[:, :count] @ weights - test[:, -1]) ** 2))
    return 10 * np.log10(min(errors) / centred.var())


def over_bound_db(series, step, scale, aheads=(1, 4), **taps):
    bounds = 1 - np.exp(-2 * np.array(aheads) * step / scale)
    return np.array([error_db(series, ahead, **taps) for ahead in aheads]) - 10 * np.log10(bounds)


@pytest.mark.parametrize(("name", "state"), make.COLUMNS)
@pytest.mark.parametrize("parameters", FAMILIES)
def test_shadowing_and_k_cannot_be_predicted_5_or_20_m_ahead(parameters, name, state):
    own = channel(parameters, name, state)
    levels, scales_m = own.large_scale(road(5.0)), own.model.draws.states[state == "nlos"]
    series = {PL: shadowing_db(levels)} | ({KF: levels.values[0, :, KF]} if state == "los" else {})
    for lsp, values in series.items():
        found = over_bound_db(values, 5.0, scales_m.decorrelation_m[lsp])
        make.show(f"{parameters} {name} {state} {LSPS[lsp]}: dB over the bound", found.round(2))
        assert np.abs(found).max() < MARGIN_DB


def test_finer_samples_do_not_help_the_predictor():
    fading = shadowing_db(channel("tr38811", "urban", "nlos").large_scale(road(0.5, 60_000)))
    found = over_bound_db(fading, 0.5, 50.0, (10, 40))
    make.show("samples 0.5 m apart: dB over the bound", found.round(2))
    assert np.abs(found).max() < MARGIN_DB


def test_a_parked_terminal_cannot_predict_its_shadowing_along_a_pass():
    """Passes through the zenith, in steps of a tenth of the decorrelation angle, at 20 places."""
    along_deg, passes = np.arange(15.0, 165.0, 1.5), 10
    up = np.repeat(make.places(20), passes * len(along_deg), axis=0)
    azimuth_deg = np.arange(passes)[:, None] * 18.0 + 180.0 * (along_deg > 90)
    elevation_deg = np.resize(90 - np.abs(90 - along_deg), len(up))
    geometry = make.geometry_at(up, elevation_deg, np.resize(azimuth_deg, len(up)))
    fading = shadowing_db(channel("tr38811", "urban", "nlos").large_scale(geometry))
    found = over_bound_db(fading.reshape(-1, len(along_deg)), 1.5, 15.0, taps=(8, 32, 64))
    make.show("1.5° and 6° ahead: dB over the bound", found.round(2))
    assert np.abs(found).max() < MARGIN_DB


@pytest.mark.parametrize("name", ["urban", "suburban"])
@pytest.mark.parametrize("parameters", ["jaeckel", "p681"])
def test_a_long_past_tells_no_more_about_blockage_than_the_last_sample(parameters, name):
    """As in a Markov chain. The blend and P.681's levels are all that shows of their fields."""
    levels = channel(parameters, name, "auto").large_scale(road(5.0))
    gains = [
        error_db(series, ahead, taps=(1,)) - error_db(series, ahead)
        for series in (levels.blend, shadowing_db(levels))
        for ahead in (1, 4)
    ]
    make.show(f"{parameters} {name}: dB gained on the blend and the level", np.round(gains, 2))
    assert max(gains) < MARGIN_DB


def test_a_field_is_gaussian_into_its_tails():
    rows, count = make.random_links(200_000).rows, 200_000
    fields = draw_lattices(np.random.default_rng(0), [Scales(50, 15), Scales(50, np.inf, True)])
    values = lattice_values(
        fields, 0, np.ones(2, bool), rows.foot_m, rows.direction, np.arange(count)
    )
    # Four standard errors.
    assert values.std(axis=1) == pytest.approx(1.0, abs=0.007)
    assert np.mean(values**4, axis=1) == pytest.approx(3.0, abs=0.09)
    assert np.mean(np.abs(values) > 3, axis=1) == pytest.approx(0.0027, abs=0.0005)


@pytest.mark.parametrize("parameters", FAMILIES)
def test_a_links_power_needs_only_the_fields_of_shadowing_k_and_xpr(parameters):
    draws, geometry = channel(parameters, "suburban", "auto").model.draws, make.random_links(50)
    assert np.flatnonzero(draws.fields_of(POWER).any(axis=0)).tolist() == list(POWER)
    blend = np.resize([0.0, 0.3, 1.0], 50)
    whole, part = draws.sample(geometry, [2e9], blend), draws.sample(geometry, [2e9], blend, POWER)
    np.testing.assert_array_equal(whole.gain, part.gain)
    np.testing.assert_array_equal(whole.values[..., POWER], part.values[..., POWER])
